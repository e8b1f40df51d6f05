//! Where the store is, and how to be let in. No message repeats the URL: a typing mistake can put a
//! password anywhere in it.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use redis::io::tcp::TcpSettings;
use redis::{
    Client, ClientTlsConfig, Connection, ConnectionAddr, IntoConnectionInfo, RedisConnectionInfo, RedisResult,
    TlsCertificates,
};
use rph_core::text::printable;
use rph_enforcer::Error;

/// For making a connection, and for each answer. No call waits for this.
const TIMEOUT: Duration = Duration::from_millis(500);
const SCHEMES: &str = "redis://, rediss://, redis+sentinel:// or rediss+sentinel://";
const OPTIONS: &str =
    "password-file, sentinel-user, sentinel-password, sentinel-password-file, ca-file, cert-file and key-file";

/// A store's URL, read and checked, with the files that it names.
#[derive(Clone, Default)]
pub struct Address {
    /// The store, nodes of a Cluster, or Sentinels.
    pub(crate) endpoints: Vec<Endpoint>,
    /// The name by which Sentinels know the store.
    pub(crate) master: Option<String>,
    database: u16,
    has_tls: bool,
    login: Login,
    sentinel_login: Login,
    ca: Option<Secret>,
    certificate: Option<Secret>,
    key: Option<Secret>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Endpoint {
    pub host: String,
    pub port: u16,
}

#[derive(Clone, Default)]
struct Login {
    user: Option<String>,
    password: Option<Secret>,
}

/// A text from the URL, or a file. That is read anew for each connection, so it can be rotated.
#[derive(Clone)]
struct Secret {
    path: Option<PathBuf>,
    /// For when the server has since given up the right to read the file.
    first: Vec<u8>,
}

fn wrong(cause: impl Display) -> Error {
    Error::Sharing(format!("the store's URL {cause}"))
}

impl Address {
    /// Reads `SCHEME://[USER:PASSWORD@]HOST[:PORT][,HOST[:PORT]...][/MASTER][/DATABASE][?OPTION=VALUE&...]`.
    pub fn parse(url: &str) -> Result<Self, Error> {
        let (scheme, rest) = url.trim().split_once("://").unwrap_or_default();
        let (scheme, has_sentinel) = scheme.strip_suffix("+sentinel").map_or((scheme, false), |scheme| (scheme, true));
        let has_tls = match scheme {
            "redis" | "valkey" => false,
            "rediss" | "valkeys" => true,
            _ => return Err(wrong(format!("must begin with {SCHEMES}"))),
        };
        let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        if login.contains('?') {
            return Err(wrong("has a ? before an @: in a password or an option, write them as %3F and %40"));
        }
        let (rest, options) = rest.split_once('?').unwrap_or((rest, ""));
        let mut path = rest.split('/');
        let port = if has_sentinel { 26379 } else { 6379 };
        let hosts = path.next().unwrap_or_default().split(',');
        let endpoints = hosts.map(|host| Endpoint::parse(host, port)).collect::<Option<_>>();
        let endpoints = endpoints.ok_or_else(|| {
            wrong("needs a host, and a port from 1 to 65535 or none, as in redis://192.0.2.1:6379 or redis://[::1]")
        })?;
        let mut path = path.filter(|part| !part.is_empty());
        let master = has_sentinel.then(|| path.next().map(decode));
        let no_master = || wrong("needs the master's name after the Sentinels, as in redis+sentinel://a,b,c/mymaster");
        let master = master.map(|name| name.ok_or_else(no_master)).transpose()?;
        let database = path.next().map_or(Ok(0), str::parse).ok().filter(|_| path.next().is_none());
        let database = database.ok_or_else(|| wrong("has a path that is not the number of a database"))?;
        // As for redis-cli, one word alone is the password, unless that is in a file.
        let has_file = options.split('&').any(|option| option.starts_with("password-file="));
        let (user, password) = login.split_once(':').unwrap_or(if has_file { (login, "") } else { ("", login) });
        let login = Login { user: Some(decode(user)).filter(|it| !it.is_empty()), password: Secret::text(password) };
        let mut address = Self { endpoints, master, database, has_tls, login, ..Self::default() };
        options.split('&').filter(|option| !option.is_empty()).try_for_each(|option| address.set(option))?;
        address.check()
    }

    fn set(&mut self, option: &str) -> Result<(), Error> {
        let (name, value) = option.split_once('=').unwrap_or((option, ""));
        let file = || Secret::file(name, value).map(Some);
        match name {
            "password-file" => self.login.password = file()?,
            "sentinel-user" => self.sentinel_login.user = Some(decode(value)),
            "sentinel-password" => self.sentinel_login.password = Secret::text(value),
            "sentinel-password-file" => self.sentinel_login.password = file()?,
            "ca-file" => self.ca = file()?,
            "cert-file" => self.certificate = file()?,
            "key-file" => self.key = file()?,
            _ => return Err(wrong(format!("has an unknown option; there are {OPTIONS}"))),
        }
        Ok(())
    }

    fn check(self) -> Result<Self, Error> {
        if !self.has_tls && (self.ca.is_some() || self.certificate.is_some() || self.key.is_some()) {
            return Err(wrong("names a certificate, but has no TLS: begin it with rediss"));
        }
        if self.certificate.is_some() != self.key.is_some() {
            return Err(wrong("needs both cert-file and key-file, or neither"));
        }
        if self.master.is_none() && (self.sentinel_login.user.is_some() || self.sentinel_login.password.is_some()) {
            return Err(wrong("has an option for Sentinel: begin it with redis+sentinel"));
        }
        for (name, pem) in [("ca-file", &self.ca), ("cert-file", &self.certificate), ("key-file", &self.key)] {
            if pem.as_ref().is_some_and(|pem| !pem.first.windows(11).any(|start| start == b"-----BEGIN ")) {
                return Err(wrong(format!("has a {name} that is not in PEM form")));
            }
        }
        let clients = self.endpoints.iter().try_for_each(|endpoint| self.client(endpoint, false).map(drop));
        clients.map_err(|error| wrong(format!("cannot be used: {}", self.hide_secrets(&error))))?;
        Ok(self)
    }

    pub(crate) fn connect(&self, endpoint: &Endpoint, is_sentinel: bool) -> RedisResult<Connection> {
        let connection = self.client(endpoint, is_sentinel)?.get_connection_with_timeout(TIMEOUT)?;
        connection.set_read_timeout(Some(TIMEOUT))?;
        connection.set_write_timeout(Some(TIMEOUT))?;
        Ok(connection)
    }

    fn client(&self, Endpoint { host, port }: &Endpoint, is_sentinel: bool) -> RedisResult<Client> {
        let (login, database) = if is_sentinel { (&self.sentinel_login, 0) } else { (&self.login, self.database) };
        let mut settings = RedisConnectionInfo::default().set_skip_set_lib_name().set_db(database.into());
        if let Some(user) = &login.user {
            settings = settings.set_username(user);
        }
        if let Some(password) = &login.password {
            settings = settings.set_password(password.line());
        }
        let (host, port) = (host.clone(), *port);
        let place = match self.has_tls {
            true => ConnectionAddr::TcpTls { host, port, insecure: false, tls_params: None },
            false => ConnectionAddr::Tcp(host, port),
        };
        let info = place.into_connection_info()?.set_redis_settings(settings);
        let info = info.set_tcp_settings(TcpSettings::default().set_nodelay(true));
        if !self.has_tls {
            return Client::open(info);
        }
        // It fails only if there is one already.
        #[allow(deprecated, reason = "it lacks only post-quantum key exchange, and builds with a C compiler alone")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let own = self.certificate.as_ref().zip(self.key.as_ref());
        let client_tls = own.map(|(own, key)| ClientTlsConfig { client_cert: own.bytes(), client_key: key.bytes() });
        Client::build_with_tls(info, TlsCertificates { client_tls, root_cert: self.ca.as_ref().map(Secret::bytes) })
    }

    pub(crate) fn failure(&self, endpoint: &Endpoint, error: &redis::RedisError) -> Error {
        let cause = match error.code().zip(error.detail()) {
            _ if error.is_timeout() && self.has_tls => "no answer in time, or no TLS on that port".into(),
            _ if error.is_timeout() => "no answer in time".into(),
            Some((code, detail)) => self.hide_secrets(&format_args!("{code} {detail}")),
            None => self.hide_secrets(error),
        };
        Error::Store(format!("{endpoint}: {cause}"))
    }

    fn hide_secrets(&self, error: &dyn Display) -> String {
        let passwords = [&self.login.password, &self.sentinel_login.password].into_iter().flatten().map(Secret::line);
        let hide = |text: String, password: String| text.replace(&password, "...");
        // A server that does not know a command repeats the start of its arguments.
        let text = error.to_string().split(", with args").next().unwrap_or_default().to_owned();
        printable(passwords.filter(|password| !password.is_empty()).fold(text, hide).as_bytes())
    }
}

impl Endpoint {
    pub(crate) fn parse(text: &str, default_port: u16) -> Option<Self> {
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !text.ends_with(']') => (host, port.parse().ok().filter(|port| *port > 0)?),
            _ => (text, default_port),
        };
        let ipv6 = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        let is_valid = match ipv6 {
            Some(host) => host.parse::<std::net::Ipv6Addr>().is_ok(),
            None => !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte)),
        };
        is_valid.then(|| Self { host: ipv6.unwrap_or(host).to_owned(), port })
    }
}

impl Display for Endpoint {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (host, port) = (printable(self.host.as_bytes()), self.port);
        if host.contains(':') { write!(out, "[{host}]:{port}") } else { write!(out, "{host}:{port}") }
    }
}

impl Secret {
    fn text(encoded: &str) -> Option<Self> {
        (!encoded.is_empty()).then(|| Self { path: None, first: decode(encoded).into() })
    }

    fn file(option: &str, encoded: &str) -> Result<Self, Error> {
        let unreadable = |error| wrong(format!("has a {option} that cannot be read: {error}"));
        // A daemon may change its directory.
        let path = std::path::absolute(decode(encoded)).map_err(unreadable)?;
        Ok(Self { first: std::fs::read(&path).map_err(unreadable)?, path: Some(path) })
    }

    fn bytes(&self) -> Vec<u8> {
        self.path.as_ref().and_then(|path| std::fs::read(path).ok()).unwrap_or_else(|| self.first.clone())
    }

    /// Without what an editor puts around it in a file.
    fn line(&self) -> String {
        let text = String::from_utf8_lossy(&self.bytes()).into_owned();
        if self.path.is_some() {
            text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).into()
        } else {
            text
        }
    }
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_its_parts() {
        let address = Address::parse("rediss+sentinel://ann:p%40ss/:@a,[::1]:7,b.example:9/main/3").unwrap();
        let endpoints = Vec::from_iter(address.endpoints.iter().map(ToString::to_string));
        assert_eq!(endpoints, ["a:26379", "[::1]:7", "b.example:9"]);
        assert_eq!((address.master.as_deref(), address.database, address.has_tls), (Some("main"), 3, true));
        assert_eq!(
            (address.login.user.unwrap(), address.login.password.unwrap().line()),
            ("ann".into(), "p@ss/:".into())
        );
    }

    #[test]
    fn a_wrong_url_is_explained_but_not_repeated() {
        for (url, cause) in [
            ("hunter2", "must begin with"),
            ("http://:hunter2@host", "must begin with"),
            ("redis://user:hunter2", "needs a host"),
            ("redis://:hunter2@", "needs a host"),
            ("redis://:hunter2@::1", "needs a host"),
            ("redis://host/hunter2", "number of a database"),
            ("redis://host?hunter2", "unknown option"),
            ("redis+sentinel://:hunter2@host", "master's name"),
            ("redis+sentinel://host/main?sentinel-password=a@hunter2", "%40"),
            ("redis://host?sentinel-password=hunter2", "redis+sentinel"),
            ("redis://host?password-file=/hunter2", "password-file that cannot be read"),
            ("redis://:hunter2@host?ca-file=/dev/null", "has no TLS"),
            ("rediss://:hunter2@host?ca-file=/dev/null", "PEM"),
            ("rediss://:hunter2@host?key-file=/dev/null", "both"),
        ] {
            let error = Address::parse(url).err().unwrap().to_string();
            assert!(error.contains(cause) && !error.contains("hunter2"), "{url}: {error}");
        }
    }
}
