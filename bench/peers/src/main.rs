//! The same authorization in rph, Cedar and Rego.
//!
//! The peers get every advantage: they run natively, their grants are data that one rule looks up,
//! and their inputs are built beforehand. rph runs in wasmtime and reads the SIP message itself.

#[path = "../../../hosts/enforcer/benches/speed/timing.rs"]
mod timing;
#[path = "../../../hosts/enforcer/benches/speed/workload.rs"]
mod workload;

use std::collections::HashMap;
use std::error::Error;
use std::net::Ipv4Addr;

use cedar_policy::{Authorizer, Context, Entities, Entity, EntityUid, PolicySet, RestrictedExpression};
use regorus::Value;
use regorus::languages::rego::compiler::Compiler;
use rph_core::{Action, Engine};
use workload::{By, Grant, REQUESTS, Sample};

const CEDAR: &str = "permit (principal, action, resource) when { context.wps >= 1 && (
    (principal has level && principal.level >= context.dsn) || (resource has level && resource.level >= context.dsn) ||
    (context.network has level && context.network.level >= context.dsn)) };";

const REGO: &str = "package rph
default allow := false
allow if { input.wps >= 1; data.levels[input.keys[_]] >= input.dsn }";

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> Outcome<()> {
    let grants = workload::grants(100, &[By::User, By::Address, By::Prefix]);
    let samples = workload::samples(&grants, REQUESTS, true);
    let mut instance = rph_harness::Plugin::new(rph_harness::COMPONENT)?.instance();
    instance.compile(workload::policy(&grants).as_bytes())?.map_err(|_| "the policy is invalid")?;
    let (mut rego, program) = rego(&grants)?;
    let inputs = samples.iter().map(rego_input).collect::<Outcome<Vec<_>>>()?;
    let allow = Value::from(true);

    let mut rph = checked(&samples, |at| {
        instance.screen(&samples[at].request()).is_ok_and(|it| it.action() == Some(Action::Forward))
    });
    let mut cedar = checked(&samples, cedar(&grants, &samples)?);
    let mut interpreter =
        checked(&samples, |at| program.eval_with_input(inputs[at].clone()).is_ok_and(|it| it == allow));
    let mut machine = checked(&samples, |at| {
        rego.set_input(inputs[at].clone());
        rego.execute().is_ok_and(|it| it == allow)
    });
    let contenders: &mut [timing::Contender] = &mut [
        ("rph", &mut rph),
        ("cedar-policy", &mut cedar),
        ("regorus, interpreter", &mut interpreter),
        ("regorus, virtual machine", &mut machine),
    ];
    timing::compare("One authorization, 100 grants", REQUESTS, contenders);
    Ok(())
}

/// Every engine must reach the same decisions, in every round.
fn checked(samples: &[Sample], mut allows: impl FnMut(usize) -> bool) -> impl FnMut() {
    move || samples.iter().enumerate().for_each(|(at, sample)| assert_eq!(allows(at), sample.is_granted))
}

/// The caller, the number's prefix and the source's network, as a grant would write them.
fn keys(sample: &Sample) -> Outcome<[String; 3]> {
    let network = Ipv4Addr::from_bits(sample.source.to_string().parse::<Ipv4Addr>()?.to_bits() & !15);
    Ok([sample.user.clone(), format!("{}*", &sample.number[..8]), format!("{network}/28")])
}

fn cedar(grants: &[Grant], samples: &[Sample]) -> Outcome<impl FnMut(usize) -> bool + use<>> {
    let uid = |key: &str| Outcome::Ok(format!("Key::{key:?}").parse::<EntityUid>()?);
    let number = |number: usize| RestrictedExpression::new_long(number as i64);
    let entity = |grant: &Grant| {
        Ok(Entity::new(uid(&grant.entry)?, HashMap::from([("level".into(), number(grant.level))]), [].into())?)
    };
    let entities = Entities::from_entities(grants.iter().map(entity).collect::<Outcome<Vec<_>>>()?, None)?;
    let request = |sample: &Sample| {
        let [user, prefix, network] = keys(sample)?;
        let context = [
            ("dsn", number(sample.level)),
            ("wps", number(3)),
            ("network", RestrictedExpression::new_entity_uid(uid(&network)?)),
        ];
        let context = Context::from_pairs(context.map(|(name, value)| (name.to_owned(), value)))?;
        Ok(cedar_policy::Request::new(uid(&user)?, "Action::\"claim\"".parse()?, uid(&prefix)?, context, None)?)
    };
    let (requests, policies) = (samples.iter().map(request).collect::<Outcome<Vec<_>>>()?, CEDAR.parse::<PolicySet>()?);
    let authorizer = Authorizer::new();
    Ok(move |at: usize| {
        authorizer.is_authorized(&requests[at], &policies, &entities).decision() == cedar_policy::Decision::Allow
    })
}

fn rego(grants: &[Grant]) -> Outcome<(regorus::rvm::vm::RegoVM, regorus::CompiledPolicy)> {
    let levels = Vec::from_iter(grants.iter().map(|grant| format!("{:?}: {}", grant.entry, grant.level)));
    let data = Value::from_json_str(&format!("{{\"levels\": {{{}}}}}", levels.join(",")))?;
    let mut engine = regorus::Engine::new();
    engine.add_policy("rph.rego".into(), REGO.into())?;
    engine.add_data(data.clone())?;
    let compiled = engine.compile_with_entrypoint(&"data.rph.allow".into())?;
    let mut machine = regorus::rvm::vm::RegoVM::new();
    machine.load_program(Compiler::compile_from_policy(&compiled, &["data.rph.allow"])?);
    machine.set_data(data)?;
    Ok((machine, compiled))
}

fn rego_input(sample: &Sample) -> Outcome<Value> {
    Ok(Value::from_json_str(&format!("{{\"keys\": {:?}, \"dsn\": {}, \"wps\": 3}}", keys(sample)?, sample.level))?)
}
