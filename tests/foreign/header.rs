//! The committed header is what cbindgen makes of `src/capi`.

use crate::toolchain::{assert_generated, root};

#[test]
fn the_header_has_not_drifted() {
    let config = cbindgen::Config::from_file(root().join("src/capi/cbindgen.toml")).unwrap();
    let bindings = cbindgen::Builder::new().with_config(config).with_src(root().join("src/capi/mod.rs"));
    let mut header = Vec::new();
    bindings.generate().unwrap().write(&mut header);
    assert_generated("include/ppsolve.h", &String::from_utf8(header).unwrap());
}
