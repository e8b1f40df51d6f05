"""A certificate authority shaped like SHAKEN's, and signers whose tokens are made by PyJWT rather than by rph."""

import itertools
import json
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import jwt
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

TN_AUTH_LIST = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.26")
SHAKEN_POLICY = x509.ObjectIdentifier("2.16.840.1.114569.1.1.1")
# Wide enough for tests that set the clock, or read old captures.
EARLIEST, LATEST = datetime(2000, 1, 1, tzinfo=UTC), datetime(2099, 1, 1, tzinfo=UTC)

# A number is in Unix seconds.
Time = datetime | float | None


@dataclass(frozen=True)
class Holder:
    """A certificate and its private key."""

    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @property
    def pem(self) -> bytes:
        return self.certificate.public_bytes(Encoding.PEM)

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())


def certify(
    name: str,
    issuer: Holder | None,
    *extensions: x509.ExtensionType,
    is_ca: bool = False,
    not_before: Time = None,
    not_after: Time = None,
) -> Holder:
    """A certificate for a new P-256 key. Without an issuer it is self-signed."""
    key = ec.generate_private_key(ec.SECP256R1())
    signing_key = issuer.key if issuer else key
    usage = x509.KeyUsage(
        digital_signature=not is_ca,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=is_ca,
        crl_sign=is_ca,
        encipher_only=False,
        decipher_only=False,
    )
    builder = (
        x509.CertificateBuilder()
        .subject_name(_name(name))
        .issuer_name(issuer.certificate.subject if issuer else _name(name))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(_moment(not_before, EARLIEST))
        .not_valid_after(_moment(not_after, LATEST))
        .add_extension(x509.BasicConstraints(ca=is_ca, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signing_key.public_key()), critical=False)
    )
    for extension in extensions:
        builder = builder.add_extension(extension, critical=False)
    return Holder(builder.sign(signing_key, hashes.SHA256()), key)


@dataclass(frozen=True)
class Signer:
    """A provider. `key` is in PKCS#8; `chain` holds its certificate and the intermediate, as `x5u` would."""

    key: Path
    chain: Path
    holder: Holder

    @property
    def public_key(self) -> ec.EllipticCurvePublicKey:
        return self.holder.key.public_key()

    def identity(self, url: str, claims: dict[str, Any], header: dict[str, Any] | None = None) -> str:
        """The value of an Identity header. `header` overrides the token's own fields, and None removes one.

        With `{"alg": "none"}` the token has no signature.
        """
        fields = {"alg": "ES256", "ppt": "rph", "typ": "passport", "x5u": url, **(header or {})}
        fields = {name: value for name, value in fields.items() if value is not None}
        # RFC 8225 §9: keys in order, and no white space.
        payload = json.dumps(claims, sort_keys=True, separators=(",", ":")).encode()
        key = "" if fields.get("alg") == "none" else self.holder.key
        token = jwt.PyJWS().encode(payload, key, algorithm="ES256", headers={"typ": None, **fields})
        return f"{token};info=<{url}>;alg=ES256" + (f";ppt={fields['ppt']}" if "ppt" in fields else "")


class Authority:
    """A root and an intermediate. `anchors` holds the root. Several may share a folder."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = Path(tempfile.mkdtemp(prefix="authority-", dir=folder))
        self._folder.chmod(0o755)
        self._numbers = itertools.count(1)
        self._policies = x509.CertificatePolicies([x509.PolicyInformation(SHAKEN_POLICY, None)])
        root = certify("SHAKEN Test Root", None, is_ca=True)
        self._intermediate = certify("SHAKEN Test Intermediate", root, self._policies, is_ca=True)
        self.anchors = self._write("anchors.pem", root.pem)

    def issue(self, code: str = "1234", *, not_before: Time = None, not_after: Time = None) -> Signer:
        """A signer with one service provider code. By default it is valid from 2000 to 2099."""
        providers = x509.UnrecognizedExtension(TN_AUTH_LIST, _der(0x30, _der(0xA0, _der(0x16, code.encode()))))
        holder = certify(
            f"SHAKEN {code}", self._intermediate, providers, self._policies, not_before=not_before, not_after=not_after
        )
        name = f"signer-{next(self._numbers)}"
        chain = self._write(f"{name}.pem", holder.pem + self._intermediate.pem)
        return Signer(self._write(f"{name}.key", holder.key_pem), chain, holder)

    def crl(self, *revoked: Signer) -> Path:
        """A new file with an indirect CRL. As in SHAKEN, its signer is under none of the anchors."""
        signer, now = certify("SHAKEN Test CRL", None, is_ca=True), datetime.now(UTC)
        scope = x509.IssuingDistributionPoint(
            full_name=None,
            relative_name=None,
            only_contains_user_certs=False,
            only_contains_ca_certs=False,
            only_some_reasons=None,
            indirect_crl=True,
            only_contains_attribute_certs=False,
        )
        builder = (
            x509.CertificateRevocationListBuilder()
            .issuer_name(signer.certificate.subject)
            .last_update(now)
            .next_update(now + timedelta(days=1))
            .add_extension(scope, critical=True)
        )
        for certificate in (each.holder.certificate for each in revoked):
            entry = x509.RevokedCertificateBuilder().serial_number(certificate.serial_number).revocation_date(now)
            issuer = x509.CertificateIssuer([x509.DirectoryName(certificate.issuer)])
            builder = builder.add_revoked_certificate(entry.add_extension(issuer, critical=True).build())
        crl = builder.sign(signer.key, hashes.SHA256())
        return self._write(f"crl-{next(self._numbers)}.pem", crl.public_bytes(Encoding.PEM))

    def _write(self, name: str, data: bytes) -> Path:
        (self._folder / name).write_bytes(data)
        return self._folder / name


def _name(common: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common)])


def _moment(time: Time, default: datetime) -> datetime:
    if time is None:
        return default
    return time if isinstance(time, datetime) else datetime.fromtimestamp(time, UTC)


def _der(tag: int, value: bytes) -> bytes:
    assert len(value) < 128, "only DER's short form is written"
    return bytes([tag, len(value)]) + value
