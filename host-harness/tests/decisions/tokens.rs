//! Signed priority by docs/signed.md: the component against a model that shares no code with it.

use std::collections::BTreeSet;

use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use fastrand::Rng;
use rph_core::message::apply_edits;
use rph_core::{Engine, Fact, Request};

use crate::generate::pick;
use crate::model::{is_within, namespace};
use crate::{PLUGIN, REQUESTS_A_POLICY, read_leniently, seeds};

const SIGNERS: [&str; 3] = ["1234", "567J", "999"];
const VALUES: [[&str; 3]; 2] = [["ets.0", "ets.2", "ets.4"], ["wps.0", "wps.2", "wps.4"]];
const NOW: i64 = 1_800_000_000;

#[derive(Debug)]
struct Grant {
    /// None: it is for anyone.
    signer: Option<&'static str>,
    top: &'static str,
}

#[derive(Debug)]
struct Token {
    signer: &'static str,
    values: Vec<&'static str>,
    caller: &'static str,
    callee: &'static str,
    age: i64,
    is_forged: bool,
}

fn some_values(rng: &mut Rng) -> Vec<&'static str> {
    VALUES.iter().filter_map(|values| Some(pick(rng, values)).filter(|_| rng.u8(..4) > 0)).collect()
}

impl Token {
    fn new(rng: &mut Rng, claimed: &[&'static str], callee: &'static str) -> Self {
        Self {
            signer: pick(rng, &SIGNERS),
            values: if rng.u8(..3) > 0 { claimed.to_vec() } else { some_values(rng) },
            caller: if rng.u8(..9) > 0 { "100" } else { "101" },
            callee: if rng.u8(..9) > 0 { callee } else { "201" },
            age: pick(rng, &[0, 0, 0, 0, 30, -30, 31, -31]),
            is_forged: rng.u8(..6) == 0,
        }
    }

    fn is_valid(&self, callee: &str) -> bool {
        !self.is_forged && self.caller == "100" && self.callee == callee && self.age.abs() <= 30
    }

    fn line(&self, number: usize) -> String {
        let header = r#"{"alg":"ES256","ppt":"rph","typ":"passport","x5u":"https://a/c"}"#.to_owned();
        let Self { caller, callee, values, .. } = self;
        let (parties, time) = (format!(r#""dest":{{"tn":["{callee}"]}},"orig":{{"tn":"{caller}"}}"#), NOW - self.age);
        let claims = format!(r#"{{{parties},"iat":{time},"rph":{{"auth":{values:?}}}}}"#);
        let parts = [header.as_bytes(), claims.as_bytes(), &[number as u8; 64]];
        format!(
            "Identity: {};info=<https://a/c>;ppt=rph\r\n",
            parts.map(|it| BASE64_URL_SAFE_NO_PAD.encode(it)).join(".")
        )
    }
}

/// The values that leave, or None for a refusal.
fn outcome(
    grants: &[Grant],
    on: [&str; 2],
    claimed: &[&'static str],
    tokens: &[Token],
    callee: &str,
) -> Option<Vec<&'static str>> {
    let signed = |grant: &Grant, value: &str| {
        let lists = |token: &Token| {
            token.is_valid(callee) && Some(token.signer) == grant.signer && token.values.contains(&value)
        };
        grant.signer.is_none() || tokens.iter().any(lists)
    };
    let is_given = |value: &str| grants.iter().any(|grant| is_within(value, grant.top) && signed(grant, value));
    let token_could = |value: &str| grants.iter().any(|grant| grant.signer.is_some() && is_within(value, grant.top));
    let is_refused = |value: &&str| match token_could(value) {
        true => callee != "911" && on.contains(&"reject"),
        false => on[0] == "reject",
    };
    let is_refused = claimed.iter().filter(|value| !is_given(value)).any(is_refused);
    (!is_refused).then(|| claimed.iter().copied().filter(|value| is_given(value)).collect())
}

#[test]
fn a_token_gives_what_the_model_says_and_does_not_outlive_its_values() {
    let mut reasons = BTreeSet::new();
    for mut rng in seeds() {
        let grant = |rng: &mut Rng| Grant {
            signer: Some(pick(rng, &SIGNERS[..2])).filter(|_| rng.u8(..5) > 0),
            top: pick(rng, &VALUES.concat()),
        };
        let grants = Vec::from_iter((0..rng.usize(1..5)).map(|_| grant(&mut rng)));
        let on = [
            pick(&mut rng, &["strip", "strip", "reject"]),
            pick(&mut rng, &["unauthorized", "unauthorized", "reject"]),
        ];
        let mut policy = String::from("version = 1\norder = ['ets', 'wps']\ntokens.max-age = 30\n");
        policy += &format!("on = {{ unauthorized = '{}', bad-token = '{}' }}\n", on[0], on[1]);
        for Grant { signer, top } in &grants {
            let condition = signer.map_or("anyone = true".into(), |code| format!("signed-by = ['{code}']"));
            policy += &format!("[[grant]]\n{condition}\nup-to = ['{top}']\n");
        }
        let mut instance = PLUGIN.instance();
        instance.compile(policy.as_bytes()).unwrap().unwrap();
        for _ in 0..REQUESTS_A_POLICY {
            let (claimed, callee) = (some_values(&mut rng), pick(&mut rng, &["200", "200", "200", "911"]));
            let tokens = Vec::from_iter((0..rng.usize(..4)).map(|_| Token::new(&mut rng, &claimed, callee)));
            let lines = Vec::from_iter(tokens.iter().enumerate().map(|(number, token)| token.line(number)));
            let priority = String::from_iter(claimed.iter().map(|value| format!("Resource-Priority: {value}\r\n")));
            let parties = format!("From: <tel:100>\r\nTo: <tel:{callee}>\r\n");
            let message = format!("INVITE tel:{callee} SIP/2.0\r\n{parties}{priority}{}\r\n", lines.concat());
            let request = Request { hints: Request::ENFORCES_ALL, ..Request::new(message.as_bytes()) };

            // As a host does, this checks only the tokens that it is asked to.
            let mut facts = vec![Fact::time(NOW as u64)];
            let all_wanted = instance.tokens(&Request { facts: &facts, ..request }).unwrap();
            for wanted in &all_wanted {
                let token = &tokens[wanted.number as usize - 1];
                assert_eq!(wanted.may_wait, callee != "911");
                facts.push(if token.is_forged {
                    wanted.fault("token-bad-signature", "no")
                } else {
                    wanted.signer(token.signer)
                });
            }
            let decision = instance.evaluate(&Request { facts: &facts, ..request }).unwrap();
            let both = instance.tokens_and_decision(&Request { facts: &facts, ..request });
            assert_eq!(both, Ok((all_wanted, decision.clone())));
            let (values, rest) = read_leniently(&apply_edits(message.as_bytes(), &decision.edits).unwrap());
            let expected = outcome(&grants, on, &claimed, &tokens, callee);
            let actual = decision.reply.is_none().then(|| Vec::from_iter(values.iter().map(String::as_str)));
            assert_eq!(actual, expected, "{policy}\n{claimed:?} to {callee} with {tokens:#?}");
            for (token, line) in tokens.iter().zip(&lines).filter(|_| expected.is_some()) {
                let is_lost = |value: &&str| {
                    claimed.contains(value) && !values.iter().any(|it| namespace(it) == namespace(value))
                };
                assert_eq!(rest.contains(line), !token.values.iter().any(is_lost), "{policy}\n{message}");
            }
            reasons.insert(decision.reason);
        }
    }
    assert_eq!(reasons.iter().filter(|it| it.starts_with("token-")).count(), 8, "{reasons:?}");
}
