//! Finds where a component keeps its state, and whether an image can hold all of it.

use anyhow::{Context, Result, bail, ensure};
use wasmparser::{ComponentExternalKind, FunctionBody, Instance, Operator, Parser, Payload, ValType};

/// All that can change in a running component, apart from its resource handles.
pub(super) struct State {
    /// The place, among the component's core modules, of the one that has the memory.
    pub module: u32,
    /// The core instance of that module.
    pub instance: u32,
    /// Its mutable globals, such as the stack pointer.
    pub globals: Vec<u32>,
    /// The component instance that is exported as `decisions`.
    pub decisions: u32,
}

/// `module_count` is the size of the component's index space of modules.
pub(super) fn survey(component: &[u8], module_count: u32) -> Result<State> {
    let (mut depth, mut modules, mut imported_globals) = (0, 0, 0);
    let (mut owners, mut globals, mut instances, mut decisions) = (Vec::new(), Vec::new(), Vec::new(), None);
    for payload in Parser::new(0).parse_all(component) {
        match payload? {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ModuleSection { .. } | Payload::InstanceSection(_) if depth > 1 => bail!("it nests components"),
            Payload::ModuleSection { .. } => (modules, imported_globals) = (modules + 1, 0),
            Payload::ImportSection(imports) => {
                for import in imports.into_imports() {
                    imported_globals += u32::from(matches!(import?.ty, wasmparser::TypeRef::Global(_)));
                }
            }
            Payload::MemorySection(memories) => owners.extend((0..memories.count()).map(|_| modules - 1)),
            Payload::GlobalSection(section) => {
                for (index, global) in (imported_globals..).zip(section) {
                    let kind = global?.ty;
                    ensure!(!kind.mutable || kind.content_type == ValType::I32, "a mutable global is no i32");
                    globals.extend(kind.mutable.then_some((modules - 1, index)));
                }
            }
            Payload::CodeSectionEntry(body) => ensure!(!changes_tables(&body)?, "it changes its tables or segments"),
            Payload::InstanceSection(section) => {
                for instance in section {
                    instances.push(match instance? {
                        Instance::Instantiate { module_index, .. } => Some(module_index),
                        Instance::FromExports(_) => None,
                    });
                }
            }
            Payload::ComponentExportSection(exports) if depth == 1 => {
                for export in exports {
                    let export = export?;
                    let is_it = export.name.name.starts_with("rph:policy/decisions@1.");
                    if is_it && export.kind == ComponentExternalKind::Instance {
                        decisions = Some(export.index);
                    }
                }
            }
            _ => {}
        }
    }
    let [module] = *owners else { bail!("it has not exactly one memory") };
    ensure!(modules == module_count, "it has modules from elsewhere");
    ensure!(globals.iter().all(|(owner, _)| *owner == module), "several modules have state");
    let mut uses = (0..).zip(instances).filter(|(_, of)| *of == Some(module));
    let (Some((instance, _)), None) = (uses.next(), uses.next()) else { bail!("it has not exactly one memory") };
    let globals = globals.into_iter().map(|(_, index)| index).collect();
    Ok(State { module, instance, globals, decisions: decisions.context("it has no `decisions`")? })
}

fn changes_tables(body: &FunctionBody) -> Result<bool> {
    use Operator::{DataDrop, ElemDrop, TableCopy, TableFill, TableGrow, TableInit, TableSet};
    for operator in body.get_operators_reader()? {
        if let TableSet { .. }
        | TableGrow { .. }
        | TableFill { .. }
        | TableCopy { .. }
        | TableInit { .. }
        | ElemDrop { .. }
        | DataDrop { .. } = operator?
        {
            return Ok(true);
        }
    }
    Ok(false)
}
