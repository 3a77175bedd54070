//! Seeded randomness and a hash that are the same on every machine.

use rand::{RngExt, SeedableRng};

use crate::units::Fraction;

pub type Random = rand_pcg::Pcg64Mcg;

/// The root of a tree of independent generators, so that one user's draws never shift another's.
#[derive(Clone, Copy, Debug)]
pub struct Seed(pub u64);

impl Seed {
    pub fn branch(self, label: &str, index: usize) -> Self {
        let labelled = label
            .bytes()
            .fold(mix(self.0), |hash, byte| mix(hash ^ u64::from(byte)));
        Self(mix(labelled ^ index as u64))
    }

    pub fn generator(self) -> Random {
        Random::seed_from_u64(self.0)
    }
}

/// SplitMix64's output function.
pub fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

pub fn chance(random: &mut Random, probability: Fraction) -> bool {
    random.random::<f64>() < probability.0
}
