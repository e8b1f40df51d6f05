//! One stable sort for all types. The standard one is compiled anew for each, which would make up
//! a fifth of the component.

use std::cmp::Ordering;

pub(crate) trait Sort<T> {
    fn order_with(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    fn order(&mut self)
    where
        T: Ord,
    {
        self.order_with(T::cmp);
    }

    fn order_by<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.order_with(|a, b| key(a).cmp(&key(b)));
    }
}

impl<T> Sort<T> for [T] {
    #[inline]
    fn order_with(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        if self.len() > 1 {
            let at_places = |a, b| self.get(a).zip(self.get(b)).map_or(Ordering::Equal, |(a, b)| compare(a, b));
            rearrange(sorted_places(self.len(), &at_places), &mut |a, b| self.swap(a, b));
        }
    }
}

#[inline(never)]
fn sorted_places(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut places = Vec::from_iter(0..count);
    places.sort_unstable_by(|a, b| compare(*a, *b).then(a.cmp(b)));
    places
}

/// Brings the item at `sources[n]` to place `n`, one cycle after another.
#[inline(never)]
fn rearrange(mut sources: Vec<usize>, swap: &mut dyn FnMut(usize, usize)) {
    for start in 0..sources.len() {
        let mut place = start;
        while let Some(source) = sources.get_mut(place).map(|source| std::mem::replace(source, place))
            && source != start
            && source != place
        {
            swap(place, source);
            place = source;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(5000))]
        #[test]
        fn agrees_with_the_standard_sort(mut ours in prop::collection::vec((0..9u8, any::<u8>()), 0..40)) {
            let mut standard = ours.clone();
            standard.sort_by_key(|pair| pair.0);
            ours.order_by(|pair| pair.0);
            prop_assert_eq!(ours, standard);
        }
    }
}
