//! The public interface, tested as a user sees it. Each body runs on the four buckets below.

/// Makes one test for each bucket out of each generic function named.
macro_rules! on_every_bucket {
    ($($test:ident),+ $(,)?) => {
        on_every_bucket!(@ line, "line", Line, $($test)+);
        on_every_bucket!(@ michael, "michael", Michael, $($test)+);
        on_every_bucket!(@ skiplist, "skiplist", SkipList, $($test)+);
        on_every_bucket!(@ waitfree, "waitfree", WaitFree, $($test)+);
    };
    (@ $module:ident, $feature:literal, $bucket:ident, $($test:ident)+) => {
        #[cfg(feature = $feature)]
        mod $module {$(
            #[test]
            fn $test() {
                super::$test::<dhash_map::$module::$bucket>();
            }
        )+}
    };
}

mod allocator;
mod any_state;
mod asynchronous;
mod defence;
mod interface;
mod iteration;
mod model;
#[cfg(feature = "rayon")]
mod parallel;
mod rebuild;
mod resize_mode;
#[cfg(feature = "serde")]
mod serialization;
mod sizing;
mod support;
