//! What a worker does next: which operation, on which key number.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    Lookup,
    Insert,
    Remove,
}

/// Percentages of lookups and inserts. The rest are removals.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Mix {
    lookups: f64,
    inserts: f64,
}

impl Mix {
    /// Splits the writes evenly, which keeps half of the key space present.
    pub(crate) fn reads(percent: u8) -> Self {
        let lookups = f64::from(percent);
        Self { lookups, inserts: (100.0 - lookups) / 2.0 }
    }
}

impl FromStr for Mix {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "expected percentages of lookups, inserts and deletes that add up \
                            to 100, such as 90,5,5, or of lookups alone, such as 90";
        let share = |part: &str| {
            let percent: f64 = part.trim().trim_end_matches('%').parse().ok()?;
            (0.0..=100.0).contains(&percent).then_some(percent)
        };
        let shares: Option<Vec<_>> = text.split([',', '/', ':']).map(share).collect();
        match *shares.ok_or(FORM)? {
            [lookups] => Ok(Self { lookups, inserts: (100.0 - lookups) / 2.0 }),
            [lookups, inserts, removes] if (lookups + inserts + removes - 100.0).abs() < 1e-6 => {
                Ok(Self { lookups, inserts })
            }
            _ => Err(FORM),
        }
    }
}

impl fmt::Display for Mix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let removes = ((100.0 - self.lookups - self.inserts).abs() * 1e6).round() / 1e6;
        write!(f, "{},{},{removes}", self.lookups, self.inserts)
    }
}

/// How key numbers are chosen.
#[derive(Clone, Debug)]
pub(crate) enum Draw {
    /// Evenly from `0..n`, where `n` is at most `MAX_KEYS`.
    Uniform(u64),
    /// In turn from a shuffled sample whose length is a power of two.
    Sample(Arc<[u32]>),
}

/// The largest key space that a script can draw from.
pub(crate) const MAX_KEYS: u64 = 1 << 32;

impl Draw {
    /// Zipf's law with exponent 0.99 over an even number of keys.
    ///
    /// Successive ranks fall on even and odd numbers in turn, so that present and absent keys are
    /// both among the hottest, and far apart, so that hot entries were not allocated together.
    pub(crate) fn zipf(keys: u64, seed: u64) -> Self {
        const PRIME: u64 = 4_294_967_291;
        let length = (keys as usize * 4).next_power_of_two().clamp(1 << 16, 1 << 22);
        let weight = |rank: u64| (rank as f64 + 1.0).powf(-0.99);
        let scale = length as f64 / (0..keys).map(weight).sum::<f64>();
        let mut sample = Vec::with_capacity(length);
        let mut share = 0.0;
        for rank in 0..keys {
            share += weight(rank) * scale;
            sample.resize(share.round() as usize, (rank * PRIME % keys) as u32);
        }
        sample.resize(length, 0);
        fastrand::Rng::with_seed(seed).shuffle(&mut sample);
        Self::Sample(sample.into())
    }
}

/// One worker's endless sequence of operations, at one multiplication each.
#[derive(Debug)]
pub(crate) struct Script {
    rng: fastrand::Rng,
    draw: Draw,
    position: usize,
    lookups_below: u64,
    inserts_below: u64,
}

impl Script {
    pub(crate) fn new(mix: Mix, draw: &Draw, seed: u64, worker: usize) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed ^ crate::keys::scramble(worker as u64));
        let threshold = |percent: f64| (percent / 100.0 * 2f64.powi(32)) as u64;
        Self {
            position: rng.usize(..),
            rng,
            draw: draw.clone(),
            lookups_below: threshold(mix.lookups),
            inserts_below: threshold(mix.lookups + mix.inserts),
        }
    }

    #[inline(always)]
    pub(crate) fn next(&mut self) -> (Operation, u64) {
        let random = self.rng.u64(..);
        let number = match &self.draw {
            Draw::Uniform(keys) => ((random >> 32) * keys) >> 32,
            Draw::Sample(sample) => {
                self.position = self.position.wrapping_add(1);
                u64::from(sample[self.position & (sample.len() - 1)])
            }
        };
        let operation = match u64::from(random as u32) {
            roll if roll < self.lookups_below => Operation::Lookup,
            roll if roll < self.inserts_below => Operation::Insert,
            _ => Operation::Remove,
        };
        (operation, number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operations_follow_the_mix() {
        let mut script = Script::new("70/20/10".parse().unwrap(), &Draw::Uniform(10), 1, 0);
        let mut counts = [0_i32; 3];
        for _ in 0..100_000 {
            counts[script.next().0 as usize] += 1;
        }
        for (count, expected) in counts.into_iter().zip([70_000, 20_000, 10_000]) {
            assert!((count - expected).abs() < 700, "{counts:?}");
        }
    }

    #[test]
    fn the_two_hottest_zipf_keys_are_one_present_and_one_absent() {
        let mut script = Script::new(Mix::reads(100), &Draw::zipf(1000, 1), 1, 0);
        let mut counts: Vec<_> = (0..1000).map(|number| (0, number)).collect();
        for _ in 0..1 << 16 {
            counts[script.next().1 as usize].0 += 1;
        }
        counts.sort_unstable_by(|a, b| b.cmp(a));
        let [(first, a), (second, b), ..] = counts[..] else { unreachable!() };
        assert!((f64::from(first) / f64::from(second) - 2f64.powf(0.99)).abs() < 0.01);
        assert_ne!(a % 2, b % 2);
    }
}
