//! `bind MODULE.wasm FOLDER` does what `wasm-bindgen --target web` does, with far less to compile.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, module, folder] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: bind MODULE.wasm FOLDER".into());
    };
    let mut binder = wasm_bindgen_cli_support::Bindgen::new();
    binder.input_path(module).web(true)?;
    Ok(binder.omit_default_module_path(false).generate(folder)?)
}
