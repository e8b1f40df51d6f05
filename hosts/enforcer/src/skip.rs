//! Messages that need no call, because the policy has said that it leaves them alone.

use rph_core::message::{Head, is_exempt};

use crate::reload::Settings;

impl Settings {
    #[inline]
    pub(crate) fn skips_request(&self, message: &[u8]) -> bool {
        self.skips_plain_endings
            && is_exempt(first_word(message))
            && !mentions_header(message)
            && Head::new(message).method().is_some_and(is_exempt)
    }

    #[inline]
    pub(crate) fn skips_response(&self, message: &[u8]) -> bool {
        self.skips_plain_responses && !mentions_header(message)
    }
}

pub(crate) fn first_word(message: &[u8]) -> &[u8] {
    message.trim_ascii_start().split(u8::is_ascii_whitespace).next().unwrap_or_default()
}

pub(crate) fn mentions_header(message: &[u8]) -> bool {
    const NAME: &[u8] = b"resource-priority";
    let around = |hyphen: usize| message.get(hyphen.checked_sub("resource".len())?..)?.get(..NAME.len());
    memchr::memchr_iter(b'-', message).filter_map(around).any(|text| text.eq_ignore_ascii_case(NAME))
}

#[cfg(test)]
mod tests {
    use rph_core::{Decision, Engine, Request};
    use rph_harness::{COMPONENT, Plugin};

    const OPTIONS: [&str; 4] = [
        "",
        "generic-preemption-reason = true",
        "compatibility.echo = true",
        "mark = [{ anyone = true, value = 'dsn.flash', replace = true }]",
    ];
    const STARTS: [&str; 7] = [
        "ACK sip:a@example.net SIP/2.0",
        "bye sip:a@example.net SIP/2.0",
        "\r\nCANCEL sip:a@example.net SIP/2.0",
        "BYE now",
        "INVITE sip:a@example.net SIP/2.0",
        "SIP/2.0 200 OK",
        "SIP/2.0 486 Busy Here",
    ];
    const LINES: [&str; 8] = [
        "\r\nCSeq: 1 INVITE",
        "\r\nTo: <sip:a@example.net>;tag=1",
        "\r\nReason: preemption ;cause=1",
        "\r\nrESOURCE-pRIORITY : dsn.flash-override",
        "\rResource-Priority: dsn.flash",
        "\r\nRequire: resource-priority",
        "\nX: y",
        "\r\n",
    ];

    #[test]
    fn the_component_would_have_left_a_skipped_message_alone() {
        let (mut instance, mut rng) = (Plugin::new(COMPONENT).unwrap().instance(), fastrand::Rng::with_seed(1));
        let (mut requests, mut responses) = (0, 0);
        for option in OPTIONS {
            let policy = format!("version = 1\norder = ['dsn']\n{option}");
            let settings = crate::compiled::compile(&mut instance, "policy", policy.as_bytes()).unwrap();
            for start in STARTS.iter().cycle().take(2000) {
                let lines = String::from_iter(LINES.into_iter().filter(|_| rng.u8(..3) == 0));
                let message = format!("{start}{lines}\r\n\r\n");
                let bytes = message.as_bytes();
                let decision = if start.starts_with("SIP/") && settings.skips_response(bytes) {
                    responses += 1;
                    instance.evaluate_response(bytes, "dsn.flash")
                } else if settings.skips_request(bytes) {
                    requests += 1;
                    instance.evaluate(&Request::new(bytes))
                } else {
                    continue;
                };
                assert_eq!(decision.unwrap(), Decision::ordinary("no-header"), "{option}: {message:?}");
            }
        }
        assert!(requests > 100 && responses > 100, "{requests} and {responses} were skipped");
    }
}
