//! Splitting systems among daemons by a hash of their names.
//!
//! The hash is part of the interface: daemons of different versions must agree on it during an upgrade.

use std::fmt;
use std::str::FromStr;

/// FNV-1a, with SplitMix64's finish so that names that differ in one digit differ in every bit.
pub fn stable_hash(bytes: &[u8]) -> u64 {
    let hash = bytes.iter().fold(0xcbf2_9ce4_8422_2325_u64, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    });
    let hash = (hash ^ (hash >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let hash = (hash ^ (hash >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    hash ^ (hash >> 31)
}

/// One of several equal shares of the systems.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shard {
    index: u16,
    count: u16,
}

impl Shard {
    /// Every system.
    pub const ALL: Self = Self { index: 0, count: 1 };

    /// Whether `system` is this shard's.
    ///
    /// The shard that scores the name highest has it (rendezvous hashing), so a new shard takes its share from
    /// the others and no other system moves.
    pub fn owns(self, system: &str) -> bool {
        let name = u128::from(stable_hash(system.as_bytes())) << 64;
        (0..self.count).max_by_key(|&shard| stable_hash(&(name | u128::from(shard)).to_le_bytes()))
            == Some(self.index)
    }
}

impl FromStr for Shard {
    type Err = String;

    /// Reads `I/N`, where `I` may be a name that ends in `-I`, as a StatefulSet's pods have.
    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.split_once('/').and_then(|(index, count)| {
            let ordinal =
                index.rsplit_once('-').filter(|(name, _)| !name.is_empty()).map_or(index, |(_, end)| end);
            Some((ordinal.parse().ok()?, count.parse().ok()?))
        });
        match parts {
            Some((index, count)) if index < count => Ok(Self { index, count }),
            Some((_, 0)) => Err("there must be at least one shard".into()),
            Some((_, count)) => Err(format!("{count} shards are numbered from 0 to {}", count - 1)),
            None => Err("expected I/N, such as 0/3, or a pod's name for I, such as loadline-0/3".into()),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.index, self.count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn owner(name: &str, count: u16) -> u16 {
        let owners: Vec<u16> = (0..count).filter(|&index| Shard { index, count }.owns(name)).collect();
        assert_eq!(owners.len(), 1);
        owners[0]
    }

    #[test]
    fn a_new_shard_takes_its_fair_share_and_nothing_else_moves() {
        let names = (0..2000).map(|i| format!("shop/api-{i}"));
        let moves: Vec<u16> =
            names.filter(|name| owner(name, 4) != owner(name, 5)).map(|name| owner(&name, 5)).collect();
        assert!(moves.iter().all(|&shard| shard == 4));
        assert!((340..460).contains(&moves.len()), "{}", moves.len());
    }

    #[test]
    fn the_assignment_never_changes() {
        assert_eq!(["shop", "search", "prod/api", "商品"].map(|name| owner(name, 16)), [7, 1, 15, 4]);
    }

    #[test]
    fn a_pods_name_gives_its_ordinal() {
        assert_eq!("loadline-b-2/3".parse(), Ok(Shard { index: 2, count: 3 }));
        assert_eq!("3/3".parse::<Shard>().unwrap_err(), "3 shards are numbered from 0 to 2");
        for text in ["", "1", "-1/3", "0/0", "a/b", "loadline/3", "0/99999999"] {
            assert!(text.parse::<Shard>().is_err(), "{text}");
        }
    }
}
