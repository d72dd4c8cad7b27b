//! What a claim holds, whichever shape its provider gave it.

use crate::json::{Kind, Value};

/// A scalar in a claim, or the name of one of its members.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    /// A number or boolean is spelled as in the token.
    pub text: &'a str,
    /// A name is a string.
    pub kind: Kind,
}

/// A scalar itself, an array's scalars, or the names of an object's members that are not `false`
/// or `null`.
pub fn items(claim: Value<'_>) -> impl Iterator<Item = Item<'_>> + Clone {
    let scalars = claim
        .one_or_many()
        .filter_map(|value| Some(Item { text: value.scalar_text()?, kind: value.kind() }));
    let names = claim
        .members()
        .filter(|member| member.kind() != Kind::Null && member.as_bool() != Some(false))
        .map(|member| Item { text: member.name(), kind: Kind::String });
    scalars.chain(names)
}

/// Those, and the items of the arrays and objects inside an array. A rule that refuses looks here,
/// so that no wrapping hides a value from it.
pub fn items_at_any_depth(claim: Value<'_>) -> Vec<Item<'_>> {
    match claim.kind() {
        Kind::Array => claim.children().flat_map(items_at_any_depth).collect(),
        _ => items(claim).collect(),
    }
}
