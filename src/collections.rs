//! Hash tables for what the configuration holds. Their seed is fixed, because only the operator
//! fills them; tables that requests fill take a random one.

use foldhash::fast::FixedState;

pub type Map<K, V> = std::collections::HashMap<K, V, FixedState>;
pub type Set<T> = std::collections::HashSet<T, FixedState>;
