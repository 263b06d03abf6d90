//! Histories, and whether a sequential map could have produced them.

use std::collections::HashSet;
use std::fmt::{self, Write};

use todc_utils::linearizability::WGLChecker;
use todc_utils::linearizability::history::{Action, History};
use todc_utils::specifications::Specification;

/// What a call saw of one key, and did to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// The key had this value, or none.
    Saw(Option<u64>),
    /// The key went from the first value to the second in one step.
    Changed(Option<u64>, Option<u64>),
    /// The key was removed if it had this value.
    Evicted(u64),
}

/// An effect, which took place at some time within its call.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the names say it all")]
pub struct Event {
    pub op: crate::Op,
    pub key: u64,
    pub effect: Effect,
    pub called: u64,
    pub returned: u64,
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:>5} to {:<5} {:?}: {:?}", self.called, self.returned, self.op, self.effect)
    }
}

/// One key of a sequential map.
struct Register;

impl Specification for Register {
    type State = Option<u64>;
    type Operation = Effect;

    fn init() -> Option<u64> {
        None
    }

    fn apply(effect: &Effect, state: &Option<u64>) -> (bool, Option<u64>) {
        match *effect {
            Effect::Saw(value) => (value == *state, *state),
            Effect::Changed(old, new) => (old == *state, new),
            Effect::Evicted(value) => (true, state.filter(|&held| held != value)),
        }
    }
}

/// Checks each key's events with the Wing, Gong and Lowe algorithm. Linearizability is local,
/// so the whole history passes if each key's does. The error shows a history that does not.
pub fn check_linearizable(events: &mut [Event]) -> Result<(), String> {
    events.sort_by_key(|event| (event.key, event.called));
    for events in events.chunk_by(|left, right| left.key == right.key) {
        // Each event is a process of its own, since one call can have several on a key.
        let mut actions = Vec::with_capacity(2 * events.len());
        for (process, event) in events.iter().enumerate() {
            actions.push((2 * event.called, process, Action::Call(event.effect)));
            actions.push((2 * event.returned + 1, process, Action::Response(event.effect)));
        }
        actions.sort_by_key(|&(time, ..)| time);
        let actions = actions.into_iter().map(|(_, process, action)| (process, action));
        if !WGLChecker::<Register>::is_linearizable(History::from_actions(actions.collect())) {
            let mut message = format!("the history of key {} is not linearizable", events[0].key);
            for event in events {
                write!(message, "\n{event}").expect("a string takes any text");
            }
            return Err(message);
        }
    }
    Ok(())
}

/// Checks, whatever the order, that every value stored has one fate: it was displaced once, or
/// may have been evicted, or is what the calls after the time `end` saw.
pub(crate) fn check_conserved(events: &[Event], end: u64) -> Result<(), String> {
    let stored = events.iter().filter_map(|event| match event.effect {
        Effect::Changed(_, new) => Some((event.key, new?)),
        _ => None,
    });
    let stored: HashSet<_> = stored.collect();
    let (mut displaced, mut lasting, mut evicted) =
        (HashSet::new(), HashSet::new(), HashSet::new());
    for event in events {
        let (Effect::Saw(Some(value)) | Effect::Changed(Some(value), _) | Effect::Evicted(value)) =
            event.effect
        else {
            continue;
        };
        let entry = (event.key, value);
        match event.effect {
            _ if !stored.contains(&entry) => return Err(format!("{entry:?} was never stored")),
            Effect::Changed(..) if !displaced.insert(entry) => {
                return Err(format!("{entry:?} was displaced twice"));
            }
            Effect::Evicted(_) => _ = evicted.insert(entry),
            Effect::Saw(_) if event.called > end => _ = lasting.insert(entry),
            _ => {}
        }
    }
    for entry in &stored {
        match (lasting.contains(entry), displaced.contains(entry) || evicted.contains(entry)) {
            (true, true) => return Err(format!("{entry:?} came back")),
            (false, false) => return Err(format!("{entry:?} was lost")),
            _ => {}
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::Effect::*;
    use super::*;

    fn events(history: &[(u64, u64, Effect)]) -> Vec<Event> {
        let event = |&(called, returned, effect)| Event {
            op: crate::Op::Compute(7),
            key: 7,
            effect,
            called,
            returned,
        };
        history.iter().map(event).collect()
    }

    fn check(history: &[(u64, u64, Effect)]) -> Result<(), String> {
        check_linearizable(&mut events(history))
    }

    const INSERTED: (u64, u64, Effect) = (0, 1, Changed(None, Some(1)));

    #[test]
    fn overlapping_calls_may_take_effect_in_either_order() {
        let removed = (2, 9, Changed(Some(1), None));
        check(&[INSERTED, removed, (3, 6, Saw(None)), (4, 5, Saw(Some(1)))]).unwrap();
        check(&[INSERTED, (2, 5, Evicted(1)), (3, 4, Changed(Some(1), Some(2)))]).unwrap();
    }

    #[test]
    fn each_value_must_have_one_fate() {
        let (removed, lasts) = ((2, 3, Changed(Some(1), None)), (6, 7, Saw(Some(1))));
        let verdict = |history: &[_]| check_conserved(&events(history), 5);
        assert_eq!(verdict(&[INSERTED, removed]), Ok(()));
        assert_eq!(verdict(&[INSERTED, lasts]), Ok(()));
        assert_eq!(verdict(&[INSERTED]).unwrap_err(), "(7, 1) was lost");
        assert_eq!(verdict(&[INSERTED, removed, lasts]).unwrap_err(), "(7, 1) came back");
        assert_eq!(
            verdict(&[INSERTED, removed, removed]).unwrap_err(),
            "(7, 1) was displaced twice"
        );
        assert_eq!(verdict(&[lasts]).unwrap_err(), "(7, 1) was never stored");
    }

    #[test]
    fn bad_histories_are_rejected_and_shown() {
        let removed = (2, 9, Changed(Some(1), None));
        let bad: [&[_]; 6] = [
            &[(0, 3, Changed(None, Some(1))), (1, 2, Changed(None, Some(2)))],
            &[INSERTED, removed, (3, 4, Changed(Some(1), None))],
            &[INSERTED, (2, 3, Saw(None))],
            &[INSERTED, (2, 5, Changed(Some(1), Some(2))), (3, 4, Saw(None))],
            &[INSERTED, removed, (3, 4, Saw(None)), (5, 6, Saw(Some(1)))],
            &[INSERTED, (2, 3, Evicted(1)), (4, 5, Saw(Some(1)))],
        ];
        for history in bad {
            let message = check(history).unwrap_err();
            assert!(message.starts_with("the history of key 7 is not linearizable"));
            assert_eq!(message.lines().count(), 1 + history.len());
        }
    }
}
