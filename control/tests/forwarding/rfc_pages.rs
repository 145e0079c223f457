//! The pages in `docs/rfc/` name a test for each requirement. Those tests must exist.

use std::fs;
use std::path::{Path, PathBuf};

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

/// Each test as the name of its file, without the ending, and its own.
fn tests_under(folder: &Path) -> Vec<(String, String)> {
    let mut tests = Vec::new();
    for path in
        files_under(folder).iter().filter(|path| path.extension().is_some_and(|it| it == "rs" || it == "py"))
    {
        let (file, text) = (path.file_stem().unwrap().to_string_lossy(), fs::read_to_string(path).unwrap());
        let rust = text.split("#[test]").skip(1).filter_map(|rest| Some(rest.split_once("fn ")?.1));
        let python = text.split("def ").filter(|rest| rest.starts_with("test_"));
        tests.extend(
            rust.chain(python).filter_map(|rest| Some((file.to_string(), rest.split_once('(')?.0.into()))),
        );
    }
    tests
}

/// A test is code with `::` in it, or a name of three words or more.
#[test]
fn every_test_that_a_page_names_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let tests = ["control/tests", "tests"].map(|folder| tests_under(&root.join(folder))).concat();
    let is_name = |code: &&str| {
        let plain = code.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || "_:".contains(c));
        plain && code.contains('_') && (code.contains("::") || code.matches('_').count() >= 2)
    };
    let (mut named, mut missing) = (0, Vec::new());
    for page in files_under(&root.join("docs/rfc")) {
        for code in fs::read_to_string(&page).unwrap().split('`').skip(1).step_by(2).filter(is_name) {
            let mut parts = code.rsplit("::");
            let (name, file) = (parts.next(), parts.next());
            named += 1;
            if !tests.iter().any(|test| Some(&*test.1) == name && file.is_none_or(|file| test.0 == file)) {
                missing.push(format!("{}: {code}", page.display()));
            }
        }
    }
    assert!(named > 50, "the pages name only {named} tests");
    assert!(missing.is_empty(), "{missing:#?}");
}
