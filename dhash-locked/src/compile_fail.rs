//! Unsound programs that must not compile. Each has a twin that differs in one place and does
//! compile, which shows that the program fails for the reason meant.

/// Defines two doctests for each case, with the first and with the second text for its `It!()`.
macro_rules! cases {
    ($($name:ident: $sound:literal but not $unsound:literal in $program:literal;)+) => {$(
        #[doc = cases!(@ "", $sound, $program)]
        #[doc = cases!(@ "compile_fail", $unsound, $program)]
        mod $name {}
    )+};
    (@ $mode:literal, $it:literal, $program:literal) => {
        concat!(
            "```", $mode, "\n",
            "use std::{cell::Cell, rc::Rc};\n",
            "use dhash_map::locked::*;\n",
            "fn is_send<T: Send>() {}\n",
            "type OnlySync = std::sync::MutexGuard<'static, u8>;\n",
            "macro_rules! It { () => { ", $it, " } }\n",
            $program, "\n```"
        )
    };
}

cases! {
    a_map_is_invariant: "&'a str" but not "&'static str" in
        "fn cast<'a, 'm>(map: &'m LockedMap<u8, It!()>) -> &'m LockedMap<u8, &'a str> { map }";
    a_writer_is_invariant: "&'a str" but not "&'static str" in
        "fn cast<'a: 'm, 'm>(it: RefMut<'m, u8, u8, It!()>) -> RefMut<'m, u8, u8, &'a str> { it }";
    an_entry_is_invariant: "&'a str" but not "&'static str" in
        "fn cast<'a: 'm, 'm>(it: Entry<'m, u8, It!()>) -> Entry<'m, u8, &'a str> { it }";

    sending_a_map_sends_its_values: "Cell<u8>" but not "Rc<u8>" in
        "is_send::<LockedMap<u8, It!()>>();";
    sharing_a_map_shares_its_values: "u8" but not "Cell<u8>" in
        "is_send::<&LockedMap<u8, It!()>>();";
    sharing_a_map_sends_its_values: "u8" but not "OnlySync" in
        "is_send::<&LockedMap<u8, It!()>>();";

    sending_a_reader_shares_its_part: "u8" but not "Cell<u8>" in
        "is_send::<Ref<'_, u8, u8, It!()>>();";
    sending_a_reader_shares_its_key: "OnlySync" but not "Cell<u8>" in
        "is_send::<Ref<'_, It!(), u8>>();";
    sending_a_writer_sends_its_part: "Cell<u8>" but not "OnlySync" in
        "is_send::<RefMut<'_, u8, u8, It!()>>();";
    sending_a_writer_shares_its_key: "u8" but not "Cell<u8>" in
        "is_send::<RefMut<'_, It!(), u8>>();";
    sending_a_writer_can_share_its_value: "u8" but not "Cell<u8>" in
        "is_send::<RefMut<'_, u8, It!()>>();";
    sharing_a_writer_shares_its_value: "u8" but not "Cell<u8>" in
        "is_send::<&RefMut<'_, u8, It!()>>();";
    sending_an_entry_sends_its_value: "u8" but not "OnlySync" in
        "is_send::<Entry<'_, u8, It!()>>();";
    sending_an_entry_sends_its_key: "u8" but not "OnlySync" in
        "is_send::<Entry<'_, It!(), u8>>();";
    sharing_an_entry_shares_its_value: "u8" but not "Cell<u8>" in
        "is_send::<&Entry<'_, u8, It!()>>();";
    sending_an_iterator_shares_the_map: "u8" but not "Cell<u8>" in
        "is_send::<Iter<'_, u8, It!(), dhash_map::line::Line>>();";
    sending_an_iterator_shares_the_hasher: "u8" but not "Rc<u8>" in
        "is_send::<Iter<'_, u8, u8, dhash_map::line::Line, It!()>>();";

    a_value_ends_with_its_reference: "u8::clone" but not "std::convert::identity" in
        "let map = LockedMap::from([(1, 2u8)]); let held = map.get(&1).unwrap();
        let value = It!()(held.value()); drop(held); println!(\"{value}\");";
    a_reference_ends_with_its_map: "drop" but not "std::convert::identity" in
        "let map = LockedMap::from([(1, 2)]); let held = It!()(map.get(&1)); drop(map);";
    an_entry_ends_with_its_map: "drop" but not "std::convert::identity" in
        "let map = LockedMap::from([(1, 2)]); let held = It!()(map.entry(3)); drop(map);";
    a_view_cannot_be_written_while_it_lends: "Option::<&u8>::copied" but not "std::convert::identity" in
        "let view = LockedMap::from([(1, 2u8)]).into_read_only(); let value = It!()(view.get(&1));
        view.into_inner().clear(); println!(\"{value:?}\");";
    borrowed_values_outlive_the_map: "String::from" but not "std::convert::identity" in
        "let map = LockedMap::new();
        { let text = String::new(); map.insert(1, It!()(text.as_str())); }";
}
