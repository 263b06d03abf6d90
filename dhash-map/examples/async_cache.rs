//! A cache on tokio that loads each key once, however many tasks ask for it at the same time.
//!
//! `cargo run --release -p dhash-map --example async_cache`

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use dhash_map::HashMap;
use tokio::sync::OnceCell;
use tokio::task::JoinSet;

struct Page {
    text: Arc<str>,
    loaded: Instant,
}

#[derive(Default)]
struct Cache {
    pages: HashMap<u32, OnceCell<Page>>,
    loads: AtomicUsize,
}

impl Cache {
    async fn get(&self, id: u32) -> Arc<str> {
        // An owned pin keeps the cell alive across the `.await`, even if it is evicted.
        let pages = self.pages.pin_owned();
        let page = pages.get_or_insert_with(id, OnceCell::new).get_or_init(|| self.load(id)).await;
        Arc::clone(&page.text)
    }

    /// Stands for a slow backend.
    async fn load(&self, id: u32) -> Page {
        self.loads.fetch_add(1, Ordering::Relaxed);
        tokio::time::sleep(Duration::from_millis(20)).await;
        Page { text: format!("page {id}").into(), loaded: Instant::now() }
    }

    /// Keeps the pages that are still loading.
    fn evict_loaded_before(&self, cutoff: Instant) {
        self.pages.pin().retain(|_, cell| cell.get().is_none_or(|page| page.loaded > cutoff));
        self.pages.flush();
    }
}

async fn serve(cache: &Arc<Cache>, phase: &str) {
    let requests = (0..1000).map(|request| {
        let cache = Arc::clone(cache);
        async move { cache.get(request % 50).await }
    });
    let answers = JoinSet::from_iter(requests).join_all().await;
    let loads = cache.loads.swap(0, Ordering::Relaxed);
    println!("{phase}: {} requests, {loads} loads", answers.len());
}

fn main() -> std::io::Result<()> {
    let cache = Arc::new(Cache::default());
    tokio::runtime::Builder::new_multi_thread().enable_time().build()?.block_on(async {
        serve(&cache, "cold").await;
        serve(&cache, "warm").await;
        cache.evict_loaded_before(Instant::now());
        serve(&cache, "evicted").await;
    });
    Ok(())
}
