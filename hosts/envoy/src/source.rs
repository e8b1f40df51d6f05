//! What a `filter_config` holds: a policy, or the name of its file with those of the certificates.

use std::path::PathBuf;

use rph_core::text::brief;
use rph_enforcer::{Error, SignatureSettings};
use toml::de::DeTable;

const KEY: &str = "policy-file";
/// A filter cannot keep a datagram back, so it fetches no certificate.
const SIGNATURE_KEYS: [&str; 3] = ["trust", "crl", "certificates"];

/// The policy's absolute path that `config` names, and its settings for signatures. None: it is a policy itself, for the component to judge.
///
/// Links stay unresolved, since they may be pointed elsewhere later.
pub fn named_files(config: &[u8]) -> Result<Option<(PathBuf, SignatureSettings)>, Error> {
    // The search spares a large policy a second parsing.
    let Some(text) = str::from_utf8(config).ok().filter(|text| text.contains(KEY)) else { return Ok(None) };
    let (table, errors) = DeTable::parse_recoverable(text);
    let Some(value) = table.get_ref().get(KEY) else { return Ok(None) };
    let refused = |cause: &str| Error::Policy(format!("filter_config: `{KEY}` {cause}"));
    let mut settings = SignatureSettings::default();
    for (key, value) in table.get_ref().iter().filter(|(key, _)| key.get_ref() != KEY) {
        let key = &**key.get_ref();
        if !SIGNATURE_KEYS.contains(&key) {
            let others = "may have only `trust`, `crl` and `certificates` beside it";
            return Err(refused(&format!("{others}; move `{}` into the policy's file", brief(key))));
        }
        let unquoted = || Error::Policy(format!("filter_config: `{key}` takes one path in quotes"));
        settings.set(key, value.get_ref().as_str().ok_or_else(unquoted)?)?;
    }
    match value.get_ref().as_str().filter(|path| errors.is_empty() && !path.is_empty()) {
        Some(path) => {
            let path = std::path::absolute(path).map_err(|error| refused(&format!("cannot be used: {error}")))?;
            Ok(Some((path, settings)))
        }
        None => Err(refused(&format!("takes one path in quotes, as in `{KEY} = \"/etc/rph/policy.toml\"`"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(config: &str) -> Result<Option<PathBuf>, String> {
        named_files(config.as_bytes()).map(|found| found.map(|(path, _)| path)).map_err(|error| error.to_string())
    }

    #[test]
    fn any_spelling_in_toml_names_the_file() {
        for config in ["policy-file=\"/a b\"", "# ours\r\n  'policy-file' = '/a b' # watched\r\n"] {
            assert_eq!(path(config), Ok(Some("/a b".into())));
        }
        assert_eq!(path("policy-file = 'a/b'"), Ok(Some(std::env::current_dir().unwrap().join("a/b"))));
    }

    #[test]
    fn a_policy_that_only_mentions_the_key_is_a_policy() {
        for config in ["", "# policy-file = '/a'\nversion = 1", "[[grant]]\nname = '''\npolicy-file = '/a'\n'''"] {
            assert_eq!(path(config), Ok(None));
        }
    }

    #[test]
    fn each_misuse_is_named() {
        for (config, cause) in [
            ("version = 1\npolicy-file = '/a'", "move `version`"),
            ("policy-file = '/a'\n[[grant]]", "move `grant`"),
            ("policy-file = '/a'\ntrust = 1", "`trust` takes one path"),
            ("policy-file = /a", "in quotes"),
            ("policy-file = ''", "one path"),
            ("policy-file = ['/a']", "one path"),
            ("policy-file = '/a'\npolicy-file = '/b'", "one path"),
        ] {
            assert!(path(config).unwrap_err().contains(cause), "{config}");
        }
    }
}
