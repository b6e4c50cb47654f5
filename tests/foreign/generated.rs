//! Committed files that are made from the source.

use crate::toolchain::{assert_generated, root};

#[test]
fn the_header_has_not_drifted() {
    let config = cbindgen::Config::from_file(root().join("src/capi/cbindgen.toml")).unwrap();
    let bindings = cbindgen::Builder::new().with_config(config).with_src(root().join("src/capi/mod.rs"));
    let mut header = Vec::new();
    bindings.generate().unwrap().write(&mut header);
    assert_generated("include/ppsolve.h", &String::from_utf8(header).unwrap());
}

#[test]
fn the_options_page_has_the_table_of_the_source() {
    const HEAD: &str = "| key | values, the default first | meaning |\n|---|---|---|\n";
    let page = std::fs::read_to_string(root().join("docs/options.md")).unwrap();
    let (before, rest) = page.split_once(HEAD).unwrap();
    let after = &rest[rest.find("\n#").unwrap()..];
    let row = |option: &ppsolve::OptionInfo| {
        format!("| `{}` | {} | {} |\n", option.key(), option.values(), option.help())
    };
    let rows: String = ppsolve::options().iter().map(row).collect();
    assert_generated("docs/options.md", &[before, HEAD, &rows, after].concat());
}
