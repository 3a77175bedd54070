//! Asking the processor for memory that will soon be needed. No result depends on it.

const LINE_BYTES: usize = 64;
const SECOND_LEVEL: i32 = 1;
const BYTES_AHEAD: usize = 512;

#[inline(always)]
fn fetch(start: *const u8, bytes: usize) {
    for line in 0..bytes.div_ceil(LINE_BYTES) {
        branches::prefetch_read_data::<_, SECOND_LEVEL>(start.wrapping_add(line * LINE_BYTES));
    }
}

#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    fetch(start, size_of_val(value) + start.addr() % LINE_BYTES);
}

/// For a long list that is walked in order: the place of an item some way after this one.
#[inline(always)]
pub fn prefetch_after<T>(item: &T) {
    fetch(
        std::ptr::from_ref(item)
            .cast::<u8>()
            .wrapping_add(BYTES_AHEAD),
        size_of::<T>(),
    );
}
