//! Fetches a chain from a stranger's URL.

use std::sync::Arc;
use std::time::Duration;

use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use ureq::Agent;
use ureq::config::Config;
use ureq::http::{StatusCode, Uri};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{DefaultConnector, NextTimeout};

use crate::{Error, Failure, Hosts, LARGEST_CHAIN, pem};

const LARGEST_HEAD: usize = 16 * 1024;
/// Keeps the deadline from overflowing.
const LONGEST_LIMIT: Duration = Duration::from_secs(3600);

/// An HTTPS client for listed hosts. It keeps no thread and no connection between fetches.
pub struct Fetcher {
    hosts: Hosts,
    agent: Agent,
}

impl Fetcher {
    /// A client that trusts these roots for TLS, or else the system's. They have no bearing on who may sign.
    pub fn new(hosts: Hosts, tls_roots_pem: Option<&[u8]>) -> Result<Self, Error> {
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, and certificates are no secret")]
        let provider = rustls::crypto::ring::default_provider();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Arc::new(provider))
            .root_certs(tls_roots(tls_roots_pem)?);
        let config = Config::builder()
            .tls_config(tls.build())
            .https_only(true)
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .max_response_header_size(LARGEST_HEAD)
            .max_idle_connections(0)
            .accept_encoding("identity")
            .user_agent(concat!("rph/", env!("CARGO_PKG_VERSION")));
        let agent = Agent::with_parts(config.build(), DefaultConnector::new(), Guard(hosts.clone()));
        Ok(Self { hosts, agent })
    }

    /// Blocks for at most `limit`, from the name's lookup to the last byte. It takes only status 200, and 64 KiB.
    pub fn fetch(&self, url: &str, limit: Duration) -> Result<Vec<u8>, Failure> {
        let request = self.agent.get(self.hosts.admit(url)?).config().timeout_global(Some(limit.min(LONGEST_LIMIT)));
        let mut response = request.build().call().map_err(explain)?;
        let status = response.status();
        if status != StatusCode::OK {
            let remark = if status.is_redirection() { ", and redirects are not followed" } else { "" };
            return Err(Failure::Unavailable(format!("the server answered {}{remark}", status.as_u16())));
        }
        response.body_mut().with_config().limit(LARGEST_CHAIN).read_to_vec().map_err(explain)
    }
}

/// Filters the very addresses that the client connects to, so a name cannot change between check and use.
#[derive(Debug)]
struct Guard(Hosts);

impl Resolver for Guard {
    fn resolve(&self, url: &Uri, config: &Config, timeout: NextTimeout) -> Result<ResolvedSocketAddrs, ureq::Error> {
        let refuse = |failure: Failure| ureq::Error::Other(Box::new(failure));
        let listed = self.0.listing(url).map_err(refuse)?;
        let found = DefaultResolver::default().resolve(url, config, timeout)?;
        let mut allowed = self.empty();
        found.iter().filter(|address| listed.may_reach(address.ip())).for_each(|address| allowed.push(*address));
        if allowed.is_empty() {
            return Err(refuse(Failure::NotAllowed("the host's address is not public".into())));
        }
        Ok(allowed)
    }
}

fn tls_roots(file: Option<&[u8]>) -> Result<RootCerts, Error> {
    let (roots, if_none) = match file {
        Some(file) => {
            let blocks = pem::blocks(file).into_iter().filter(|block| block.is_certificate() || block.is_bare());
            let roots: Option<Vec<_>> = blocks.map(|block| block.der.map(CertificateDer::from)).collect();
            let roots = roots.ok_or_else(|| Error::new("a certificate in the TLS roots is damaged"))?;
            (roots, "the TLS roots hold no usable certificate")
        }
        None => {
            let roots = rustls_native_certs::load_native_certs().certs;
            (roots, "the system has no TLS roots: install ca-certificates, or name a file of them")
        }
    };
    if !roots.iter().any(|root| RootCertStore::empty().add(root.clone()).is_ok()) {
        return Err(Error::new(if_none));
    }
    Ok(roots.iter().map(|root| Certificate::from_der(root).to_owned()).into())
}

fn explain(error: ureq::Error) -> Failure {
    if let ureq::Error::Other(cause) = &error
        && let Some(failure) = cause.downcast_ref::<Failure>()
    {
        return failure.clone();
    }
    Failure::Unavailable(match error {
        ureq::Error::Timeout(_) => "the server did not answer in time".into(),
        ureq::Error::BodyExceedsLimit(_) => "the answer is larger than 64 KiB".into(),
        // What `openssl req -x509` makes by default.
        _ if error.to_string().contains("CaUsedAsEndEntity") => {
            "the server's HTTPS certificate is an authority's own; give it one with CA:FALSE".into()
        }
        ureq::Error::Io(cause) => cause.to_string(),
        other => other.to_string(),
    })
}
