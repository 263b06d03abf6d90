//! When keys and values are dropped.

use std::sync::Barrier;

use crate::data::mixed;
use crate::model::{Method, Model};
use crate::rig::{OnExit, Rig, rehash, together};
use crate::subject::Setup;

/// A map that is dropped or consumed at any stage of a rebuild drops everything once.
pub fn teardown(rig: &Rig) {
    const KEYS: usize = 60;
    let stages = [None, Some(0), Some(1), Some(KEYS / 2), Some(KEYS)];
    let endings = [None, Some(0), Some(KEYS / 3), Some(KEYS)];
    for (moved, taken) in stages.into_iter().flat_map(|stage| endings.map(|end| (stage, end))) {
        let map = rig.map(Setup::Manual(5));
        let mut model = Model::filling(&*map, (0..KEYS as u64).map(mixed));
        // Leaves replaced values and removed nodes waiting for a grace period.
        for (n, method) in (0..20).zip([Method::Insert, Method::Remove].into_iter().cycle()) {
            model.call(&*map.pin(), method, mixed(n), 99);
        }
        if let Some(moved) = moved {
            assert_eq!(map.start(rehash(9)), Ok(()));
            map.help(moved);
        }
        match taken {
            None => drop(map),
            Some(KEYS) => model.assert_lists(map.into_entries(KEYS)),
            Some(some) => assert_eq!(map.into_entries(some).len(), some),
        }
        rig.ledger.assert_alive(0);
    }
}

/// After `flush` with no guard alive, what was removed has been dropped, whether the thread that
/// removed it is this one, is idle, or has exited.
pub fn late_drop(rig: &Rig) {
    rig.in_each_phase(Setup::Manual(16), |map, phase| {
        Model::filling(&**map, 0..300);
        let churn = |first: u64| {
            for key in first..first + 50 {
                map.pin().call(Method::Insert, key, 1);
                map.pin().call(Method::Remove, key, 0);
            }
        };
        let assert_flushed = |entries| {
            phase.enter(&**map);
            map.flush();
            rig.ledger.assert_alive(entries);
        };
        phase.enter(&**map);
        churn(0);
        assert_flushed(250);
        together(1, |_| churn(50));
        assert_flushed(200);
        let turn = Barrier::new(2);
        together(2, |thread| {
            let _stay_until_checked = OnExit(|| _ = turn.wait());
            {
                let _churned = OnExit(|| _ = turn.wait());
                churn(100 + 50 * thread);
            }
            if thread == 0 {
                assert_flushed(100);
            }
        });
    });
}
