//! A flow table with a cheap, fixed hash, and an attacker who knows it.
//!
//! `cargo run --release -p dhash-map --example flow_table`

use std::hash::{BuildHasherDefault, Hasher};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Instant;

use dhash_map::{HashMap, RebuildCause};

const HONEST_FLOWS: u16 = 10_000;
const FORGED_FLOWS: u16 = 20_000;

/// Adds up what it is given, as a checksum does.
#[derive(Default)]
struct Checksum(u64);

impl Hasher for Checksum {
    fn write(&mut self, bytes: &[u8]) {
        for chunk in bytes.chunks(8) {
            let word = chunk.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte));
            self.0 = self.0.wrapping_add(word);
        }
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[derive(PartialEq, Eq, Hash)]
struct Flow {
    source: SocketAddrV4,
    destination_port: u16,
}

impl Flow {
    fn new(source_port: u16, destination_port: u16) -> Self {
        Self {
            source: SocketAddrV4::new(Ipv4Addr::new(192, 0, 2, 1), source_port),
            destination_port,
        }
    }

    fn honest(n: u16) -> Self {
        Self::new(1024 + n, 443)
    }

    /// The two ports always have the same sum, so all these flows have the same hash.
    fn forged(n: u16) -> Self {
        Self::new(n, u16::MAX - n)
    }
}

type PacketCounts = HashMap<Flow, AtomicU64, BuildHasherDefault<Checksum>>;

fn count_packet(table: &PacketCounts, flow: Flow) {
    table.pin().get_or_insert_with(flow, AtomicU64::default).fetch_add(1, Ordering::Relaxed);
}

fn main() {
    for defended in [false, true] {
        println!("defence {}", if defended { "on" } else { "off" });
        let table: PacketCounts = HashMap::builder()
            .hasher(BuildHasherDefault::new())
            .auto_rehash(defended)
            .on_rebuild(|report| {
                if report.cause == RebuildCause::Collisions {
                    println!("  collisions: changed the hash function in {:.1?}", report.duration);
                }
            })
            .build();

        let start = Instant::now();
        thread::scope(|scope| {
            let honest_packets = (0..20).flat_map(|_| 0..HONEST_FLOWS).map(Flow::honest);
            let forged_packets = (0..FORGED_FLOWS).map(Flow::forged);
            scope.spawn(|| honest_packets.for_each(|flow| count_packet(&table, flow)));
            scope.spawn(|| forged_packets.for_each(|flow| count_packet(&table, flow)));
        });
        let (elapsed, stats) = (start.elapsed(), table.stats());
        let packets: u64 = table.pin().values().map(|count| count.load(Ordering::Relaxed)).sum();
        println!(
            "  {packets} packets in {} flows took {elapsed:.1?}; the longest bucket holds {}",
            stats.len, stats.longest_bucket
        );
    }
}
