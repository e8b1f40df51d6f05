//! Adds three functions to a component, with which its state is moved to another instance.
//!
//! wasmtime shows a host neither a component's memory nor what a handle stands for, but a module
//! inside the component sees both. So any build gets one more, and needs no export of its own.
//!
//! - `save(borrow<policy>) -> u32` adds a last page to the memory, the *note*, writes the policy's
//!   address and the globals there, and gives the number of pages.
//! - `span(u32) -> list<u8>` grows the memory to so many pages, and gives all of it.
//! - `restore() -> own<policy>` reads the note, once an image lies in the memory.

use anyhow::{Context, Result};
use wasm_encoder::{
    Alias, BlockType, CanonicalFunctionSection, CanonicalOption, CodeSection, ComponentAliasSection,
    ComponentExportKind, ComponentExportSection, ComponentSection, ComponentSectionId, ComponentTypeSection,
    ComponentValType, Encode, EntityType, ExportKind, ExportSection, Function, FunctionSection, GlobalType,
    ImportSection, InstanceSection, InstructionSink, MemArg, MemoryType, Module, ModuleArg, ModuleSection,
    PrimitiveValType, RawSection, SectionId, TypeSection, ValType,
};
use wasmparser::types::TypesRef;
use wasmparser::{BinaryReader, Validator};

use super::survey::{State, survey};

/// Part of the key of cached machine code. Raise it with each change to what is added.
pub(crate) const REVISION: u32 = 1;

pub(super) const SAVE: &str = "rph-image-save";
pub(super) const SPAN: &str = "rph-image-span";
pub(super) const RESTORE: &str = "rph-image-restore";
const MEMORY: &str = "rph-image-memory";

pub(super) const PAGE_BYTES: usize = 1 << PAGE_BITS;
const PAGE_BITS: i32 = 16;
const PREAMBLE_BYTES: usize = 8;

/// The words of the note. The first two are the list that `span` returns.
const LIST_START: u32 = 0;
const LIST_LENGTH: u32 = 1;
const POLICY: u32 = 2;
const FIRST_GLOBAL: u32 = 3;

/// The component with the functions added, or why an image could not hold its state.
pub(crate) fn graft(component: &[u8]) -> Result<Vec<u8>> {
    let types = Validator::new().validate_all(component)?;
    let state = survey(component, types.as_ref().module_count())?;
    let mut modules = 0..;
    let mut grafted = rewrite(component, ComponentSectionId::CoreModule.into(), |module| {
        if modules.next() == Some(state.module) { export_state(module, &state) } else { Ok(module.into()) }
    })?;
    append(&mut grafted, &state, types.as_ref());
    Validator::new().validate_all(&grafted)?;
    Ok(grafted)
}

/// A module or component, with the content of each section of one kind changed.
fn rewrite(binary: &[u8], kind: u8, mut change: impl FnMut(&[u8]) -> Result<Vec<u8>>) -> Result<Vec<u8>> {
    let mut reader = BinaryReader::new(binary, 0);
    let mut output = reader.read_bytes(PREAMBLE_BYTES)?.to_vec();
    while !reader.eof() {
        let (id, length) = (reader.read_u8()?, reader.read_var_u32()?);
        let content = reader.read_bytes(length as usize)?;
        let changed = (id == kind).then(|| change(content)).transpose()?;
        output.push(id);
        RawSection { id, data: changed.as_deref().unwrap_or(content) }.encode(&mut output);
    }
    Ok(output)
}

fn export_state(module: &[u8], state: &State) -> Result<Vec<u8>> {
    let globals = state.globals.iter().map(|index| (global_name(*index), ExportKind::Global, *index));
    let added = Vec::from_iter(globals.chain([(MEMORY.into(), ExportKind::Memory, 0)]));
    rewrite(module, SectionId::Export.into(), |exports| {
        let (mut reader, mut output) = (BinaryReader::new(exports, 0), Vec::new());
        (reader.read_var_u32()? as usize + added.len()).encode(&mut output);
        output.extend(exports.get(reader.current_position()..).context("its exports are cut short")?);
        for (name, kind, index) in &added {
            name.encode(&mut output);
            kind.encode(&mut output);
            index.encode(&mut output);
        }
        Ok(output)
    })
}

fn global_name(index: u32) -> String {
    format!("rph-image-global-{index}")
}

/// Each thing that is added takes the next index of its kind, after those in `known`.
fn append(component: &mut Vec<u8>, state: &State, known: TypesRef) {
    let [defined, exported, borrowed, owned, bytes, first_signature] =
        [0, 1, 2, 3, 4, 5].map(|place| known.component_type_count() + place);
    let (new_handle, memory) = (known.function_count(), known.memory_count());
    let (handles, mover) = (known.core_instance_count(), known.core_instance_count() + 1);

    let policy = Alias::InstanceExport { instance: state.decisions, kind: ComponentExportKind::Type, name: "policy" };
    ComponentAliasSection::new().alias(policy).append_to_component(component);
    // The type of an exported function may name only exported resources.
    ComponentExportSection::new()
        .export("rph-image-policy", ComponentExportKind::Type, defined, None)
        .append_to_component(component);

    let (mut types, number) = (ComponentTypeSection::new(), ComponentValType::Primitive(PrimitiveValType::U32));
    types.defined_type().borrow(exported);
    types.defined_type().own(exported);
    types.defined_type().list(PrimitiveValType::U8);
    types.function().params([("policy", ComponentValType::Type(borrowed))]).result(Some(number));
    types.function().params([("pages", number)]).result(Some(ComponentValType::Type(bytes)));
    types.function().params::<_, ComponentValType>([]).result(Some(ComponentValType::Type(owned)));
    types.append_to_component(component);

    CanonicalFunctionSection::new().resource_new(defined).append_to_component(component);
    ModuleSection(&mover_module(&state.globals)).append_to_component(component);
    let imports = [("state", ModuleArg::Instance(state.instance)), ("handles", ModuleArg::Instance(handles))];
    InstanceSection::new()
        .export_items([("new", ExportKind::Func, new_handle)])
        .instantiate(known.module_count(), imports)
        .append_to_component(component);

    let (mut aliases, mut lifts) = (ComponentAliasSection::new(), CanonicalFunctionSection::new());
    let mut exports = ComponentExportSection::new();
    aliases.alias(Alias::CoreInstanceExport { instance: state.instance, kind: ExportKind::Memory, name: MEMORY });
    for (place, name) in (0..).zip([SAVE, SPAN, RESTORE]) {
        aliases.alias(Alias::CoreInstanceExport { instance: mover, kind: ExportKind::Func, name });
        lifts.lift(new_handle + 1 + place, first_signature + place, [CanonicalOption::Memory(memory)]);
        exports.export(name, ComponentExportKind::Func, known.component_function_count() + place, None);
    }
    aliases.append_to_component(component);
    lifts.append_to_component(component);
    exports.append_to_component(component);
}

fn mover_module(globals: &[u32]) -> Module {
    let (with_argument, without) = (0, 1);
    let mut types = TypeSection::new();
    types.ty().function([ValType::I32], [ValType::I32]);
    types.ty().function([], [ValType::I32]);

    let mut imports = ImportSection::new();
    let memory = MemoryType { minimum: 0, maximum: None, memory64: false, shared: false, page_size_log2: None };
    imports.import("handles", "new", EntityType::Function(with_argument)).import("state", MEMORY, memory);
    for index in globals {
        let global = GlobalType { val_type: ValType::I32, mutable: true, shared: false };
        imports.import("state", &global_name(*index), global);
    }

    let count = globals.len() as u32;
    let bodies =
        [(SAVE, with_argument, save(count)), (SPAN, with_argument, span()), (RESTORE, without, restore(count))];
    let (mut functions, mut exports, mut code) = (FunctionSection::new(), ExportSection::new(), CodeSection::new());
    for (index, (name, signature, body)) in (NEW_HANDLE + 1..).zip(bodies) {
        functions.function(signature);
        exports.export(name, ExportKind::Func, index);
        code.function(&body);
    }
    let mut module = Module::new();
    module.section(&types).section(&imports).section(&functions).section(&exports).section(&code);
    module
}

/// The mover's one imported function.
const NEW_HANDLE: u32 = 0;

fn save(globals: u32) -> Function {
    const PROBES: i32 = 16;
    let mut function = Function::new([]);
    let code = &mut function.instructions();
    // A handle that the component holds for itself would be missing in a copy. Handles are numbered
    // from 1 and used again, so such a one pushes a new handle's number beyond the count.
    for _ in 0..PROBES {
        code.local_get(0).call(NEW_HANDLE).i32_const(PROBES).i32_gt_u().if_(BlockType::Empty).unreachable().end();
    }
    code.i32_const(1).memory_grow(0).drop();
    note(code).local_get(0).i32_store(word(POLICY));
    for global in 0..globals {
        note(code).global_get(global).i32_store(word(FIRST_GLOBAL + global));
    }
    code.memory_size(0).end();
    function
}

fn span() -> Function {
    let mut function = Function::new([]);
    let code = &mut function.instructions();
    code.local_get(0).memory_size(0).i32_sub().memory_grow(0).drop();
    note(code).i32_const(0).i32_store(word(LIST_START));
    note(code).memory_size(0).i32_const(PAGE_BITS).i32_shl().i32_store(word(LIST_LENGTH));
    note(code).end();
    function
}

fn restore(globals: u32) -> Function {
    let mut function = Function::new([]);
    let code = &mut function.instructions();
    for global in 0..globals {
        note(code).i32_load(word(FIRST_GLOBAL + global)).global_set(global);
    }
    note(code).i32_load(word(POLICY)).call(NEW_HANDLE).end();
    function
}

/// Pushes the address of the last page.
fn note<'a, 'b>(code: &'a mut InstructionSink<'b>) -> &'a mut InstructionSink<'b> {
    code.memory_size(0).i32_const(1).i32_sub().i32_const(PAGE_BITS).i32_shl()
}

fn word(place: u32) -> MemArg {
    MemArg { offset: u64::from(place) * 4, align: 2, memory_index: 0 }
}
