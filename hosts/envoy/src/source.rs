//! What a `filter_config` holds: a policy, or the name of its file.

use std::path::PathBuf;

use rph_core::text::brief;
use rph_enforcer::Error;
use toml::de::DeTable;

const KEY: &str = "policy-file";

/// The absolute path that `config` names. None: it is a policy itself, for the component to judge.
///
/// Links stay unresolved, since they may be pointed elsewhere later.
pub fn policy_path(config: &[u8]) -> Result<Option<PathBuf>, Error> {
    // The search spares a large policy a second parsing.
    let Some(text) = str::from_utf8(config).ok().filter(|text| text.contains(KEY)) else { return Ok(None) };
    let (table, errors) = DeTable::parse_recoverable(text);
    let Some(value) = table.get_ref().get(KEY) else { return Ok(None) };
    let refused = |cause: &str| Error::Policy(format!("filter_config: `{KEY}` {cause}"));
    if let Some(other) = table.get_ref().keys().map(|key| key.get_ref()).find(|key| *key != KEY) {
        return Err(refused(&format!("must be the only key; move `{}` into the policy's file", brief(&**other))));
    }
    match value.get_ref().as_str().filter(|path| errors.is_empty() && !path.is_empty()) {
        Some(path) => std::path::absolute(path).map(Some).map_err(|error| refused(&format!("cannot be used: {error}"))),
        None => Err(refused(&format!("takes one path in quotes, as in `{KEY} = \"/etc/rph/policy.toml\"`"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(config: &str) -> Result<Option<PathBuf>, String> {
        policy_path(config.as_bytes()).map_err(|error| error.to_string())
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
            ("policy-file = /a", "in quotes"),
            ("policy-file = ''", "one path"),
            ("policy-file = ['/a']", "one path"),
            ("policy-file = '/a'\npolicy-file = '/b'", "one path"),
        ] {
            assert!(path(config).unwrap_err().contains(cause), "{config}");
        }
    }
}
