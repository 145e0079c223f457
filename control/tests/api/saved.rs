use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::sync::Arc;

use chainring_control::api::FileText;
use chainring_control::saved::{Origin, State, StateError, StateFile, file_stem};

fn file(text: &str) -> Arc<FileText> {
    Arc::new(FileText { name: "domain.yaml".into(), text: text.into() })
}

fn started(text: &str) -> State {
    State::at_start(None, file(text)).0
}

fn restart(state: &State, text: &str) -> (String, Origin) {
    let (state, origin) = State::at_start(Some(state.clone()), file(text));
    (state.applied().text.clone(), origin)
}

#[test]
fn a_restart_takes_what_was_applied_unless_the_file_has_changed() {
    let state = started("first").with_applied(file("second"));
    assert_eq!(restart(&state, "first"), ("second".into(), Origin::Saved));
    assert_eq!(restart(&state, "edited"), ("edited".into(), Origin::ChangedFile));
}

#[test]
fn a_changed_file_wins_only_once() {
    let state = State::at_start(Some(started("first")), file("edited")).0.with_applied(file("later"));
    assert_eq!(restart(&state, "edited"), ("later".into(), Origin::Saved));
}

#[test]
fn an_unconfirmed_change_does_not_come_back_through_the_edited_file() {
    let state = started("first").with_unconfirmed(&file("risky"));
    assert_eq!(restart(&state, "risky"), ("first".into(), Origin::SavedOverUnconfirmed));
    assert_eq!(restart(&state.with_applied(file("other")), "risky").0, "other");
    assert_eq!(restart(&state.with_applied(file("risky")), "risky").0, "risky");
}

#[test]
fn rollback_walks_back_through_a_bounded_history() {
    let state = (1..=20).fold(started("0"), |state, n| state.with_applied(file(&n.to_string())));
    let state = state.with_applied(file("20"));
    let reached = std::iter::successors(state.rolled_back(), State::rolled_back);
    let reached: Vec<u32> = reached.map(|state| state.applied().text.parse().unwrap()).collect();
    assert_eq!(reached, (10..20).rev().collect::<Vec<_>>());
}

#[test]
fn of_large_files_only_the_previous_one_is_kept() {
    let large = |letter: &str| file(&letter.repeat(5 << 20));
    let state = started("small").with_applied(large("a")).with_applied(large("b")).with_applied(large("c"));
    assert_eq!(state.history_len(), 1);
    assert!(state.rolled_back().unwrap().applied().text.starts_with('b'));
}

#[test]
fn a_file_of_version_1_opens() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/api/fixtures");
    let mut expected = started("first").with_applied(file("second")).with_unconfirmed(&file("third"));
    expected.drained.insert("fw1".into());
    assert_eq!(StateFile::new(&fixtures, "version-1").load().unwrap(), Some(expected));
}

#[test]
fn state_is_saved_for_its_owner_alone_and_read_back() {
    let folder = tempfile::tempdir().unwrap();
    let saved = StateFile::new(&folder.path().join("new"), "../a.b");
    assert_eq!(saved.load().unwrap(), None);
    saved.save(&started("first")).unwrap();
    assert_eq!(saved.load().unwrap(), Some(started("first")));
    assert_eq!(saved.path(), folder.path().join("new/..%2Fa.b.state"));
    assert_eq!(fs::metadata(saved.path()).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn any_cut_or_flipped_bit_is_noticed() {
    let folder = tempfile::tempdir().unwrap();
    let saved = StateFile::new(folder.path(), "a");
    saved.save(&started("first")).unwrap();
    let whole = fs::read(saved.path()).unwrap();
    for at in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 1;
        for damaged in [&whole[..at], &flipped] {
            fs::write(saved.path(), damaged).unwrap();
            assert!(
                matches!(saved.load(), Err(StateError::Corrupt(..) | StateError::Version(..))),
                "byte {at}"
            );
        }
    }
}

#[test]
fn a_later_version_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let saved = StateFile::new(folder.path(), "a");
    fs::write(saved.path(), "{\"version\": 2}\nanything").unwrap();
    assert!(matches!(saved.load(), Err(StateError::Version(_, 2))));
}

#[test]
fn a_full_disk_leaves_the_previous_state() {
    let folder = tempfile::tempdir().unwrap();
    let saved = StateFile::new(folder.path(), "a");
    saved.save(&started("first")).unwrap();
    symlink("/dev/full", folder.path().join("a.new")).unwrap();
    let error = saved.save(&started("second")).unwrap_err();
    assert!(error.to_string().contains("No space left"), "{error}");
    assert_eq!(saved.load().unwrap(), Some(started("first")));
}

#[test]
fn names_stay_text_in_file_names() {
    assert_eq!(
        ["kärna 1", "../x", "a\nb", "a%2Fb"].map(file_stem),
        ["kärna 1", "..%2Fx", "a%0Ab", "a%252Fb"]
    );
}
