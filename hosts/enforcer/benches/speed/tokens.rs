//! Verifying a token whose chain is at hand, against the library's signature check alone.

use std::cell::RefCell;
use std::hint::black_box;

use rph_core::Request;
use rph_core::message::add_headers;
use rph_enforcer::{Enforcer, Memory, SignatureSettings};
use rph_harness::Plugin;

use crate::pki::{Family, bundle};
use crate::timing::{compare, compare_timed, time};
use crate::workload::{self, REQUESTS};
use crate::{MIXED, Quiet};

/// Each round needs fresh tokens, and a server remembers them all.
const CALLS: usize = 100;
const SIGNED_GRANT: &str = "\n[[grant]]\nsigned-by = ['1234']\nup-to = ['dsn.flash-override']\n";

pub fn run(plugin: &Plugin) {
    let (family, folder) = (Family::new(), tempfile::tempdir().unwrap());
    let key = family.leaf.draft.key.private_key_to_pem_pkcs8().unwrap();
    let mut settings = SignatureSettings::default();
    std::fs::create_dir(folder.path().join("certificates")).unwrap();
    for (name, bytes) in
        [("trust", bundle(&[&family.root])), ("signing_key", key), ("certificates/a.pem", family.chain())]
    {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        let name = name.split('/').next().unwrap();
        settings.set(name, folder.path().join(name).to_str().unwrap()).unwrap();
    }
    settings.set("signing_url", "https://cr.example.net/a.pem").unwrap();
    let grants = workload::grants(100, &MIXED);
    let server = |more: &str| {
        let policy = workload::policy(&grants) + more;
        let mut enforcer = Enforcer::new(plugin, "policy", policy.as_bytes(), Memory::PRIVATE).unwrap();
        enforcer.use_signatures(&Quiet, settings.clone()).unwrap();
        enforcer
    };

    let (mut verifier, signer) = (server(SIGNED_GRANT), RefCell::new(server("")));
    let sample = workload::samples(&grants, 1, false).remove(0);
    let invite = add_headers(sample.request().message, &["Resource-Priority: dsn.flash-override".into()]).unwrap();
    let sign = || signer.borrow_mut().sign(&Quiet, &invite, "dsn.flash-override", false).unwrap();
    let signed_calls = || Vec::from_iter((0..CALLS).map(|_| add_headers(&invite, &[sign()]).unwrap()));
    let (credential, mut reader) = (family.validate().unwrap(), server(SIGNED_GRANT));
    let mut bare = || {
        let facts = &[rph_core::Fact::time(rph_enforcer::unix_time())];
        let read =
            |call: &Vec<u8>| rph_core::Engine::tokens(reader.engine(&Quiet), &Request { facts, ..Request::new(call) });
        let tokens = Vec::from_iter(signed_calls().iter().flat_map(read).flatten());
        assert_eq!(tokens.len(), CALLS);
        time(|| tokens.iter().for_each(|it| assert!(credential.bare_check(it.signed.as_bytes(), &it.signature))))
    };
    let mut whole = || {
        let calls = signed_calls();
        time(|| {
            calls.iter().for_each(|it| assert_eq!(verifier.enforce(&Quiet, &Request::new(it), None).reason, "granted"))
        })
    };
    let mut signing = || time(|| (0..CALLS).for_each(|_| drop(black_box(sign()))));
    let contenders: &mut [crate::timing::Timed] = &mut [
        ("ring's signature check alone", &mut bare),
        ("a whole decision with a cached chain", &mut whole),
        ("signing", &mut signing),
    ];
    compare_timed("A signed INVITE", CALLS, contenders);

    let samples = Vec::from_iter(workload::samples(&grants, REQUESTS, true).into_iter().filter(|it| it.is_granted));
    let [mut without, mut with] = ["", SIGNED_GRANT].map(|more| {
        let (mut enforcer, samples) = (server(more), &samples);
        move || samples.iter().for_each(|sample| drop(black_box(enforcer.enforce(&Quiet, &sample.request(), None))))
    });
    let contenders: &mut [crate::timing::Contender] =
        &mut [("a policy without signed-by", &mut without), ("a policy with it", &mut with)];
    compare("An INVITE without a token", samples.len(), contenders);
}
