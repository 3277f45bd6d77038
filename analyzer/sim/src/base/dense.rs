//! Maps with small integer keys, stored as arrays so that a lookup needs no hashing.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

/// A small integer that indexes a [`DenseMap`].
pub trait DenseKey: Copy + Default + Eq {
    fn number(self) -> u32;
    fn from_number(number: u32) -> Self;
}

/// Defines a `u32` newtype that implements [`DenseKey`].
macro_rules! key {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $crate::base::DenseKey for $name {
            fn number(self) -> u32 {
                self.0
            }

            fn from_number(number: u32) -> Self {
                Self(number)
            }
        }
    };
}
pub(crate) use key;

/// A map with a value for every key. A key that has not been set maps to `T::default()`.
#[derive(Clone, Debug, Default)]
pub struct DenseMap<K, T> {
    values: Vec<T>,
    absent: T,
    key: PhantomData<K>,
}

impl<K: Default, T: Default> From<Vec<T>> for DenseMap<K, T> {
    fn from(values: Vec<T>) -> Self {
        Self { values, ..Self::default() }
    }
}

impl<K: DenseKey, T: Default> DenseMap<K, T> {
    pub fn push(&mut self, value: T) -> K {
        self.values.push(value);
        K::from_number(self.values.len() as u32 - 1)
    }

    /// One more than the highest key that has been set.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, &T)> {
        self.values.iter().enumerate().map(|(number, value)| (K::from_number(number as u32), value))
    }

    /// The values up to the highest key that has been set.
    #[inline(always)]
    pub fn as_mut_slice(&mut self) -> &mut [T] {
        &mut self.values
    }

    /// Like mutable indexing, but grows the array in larger steps, so that it rarely has to grow.
    #[inline(always)]
    pub fn get_or_grow(&mut self, key: K) -> &mut T {
        self.get_with_spare(key, 1023)
    }

    #[inline(always)]
    fn get_with_spare(&mut self, key: K, spare: usize) -> &mut T {
        let index = key.number() as usize;
        if index >= self.values.len() {
            self.values = extended(std::mem::take(&mut self.values), index + spare);
        }
        &mut self.values[index]
    }

    /// Prefetches the key's value into the CPU cache.
    #[inline(always)]
    pub fn cpu_prefetch(&self, key: K) {
        prefetch_index::prefetch_index(&self.values, key.number() as usize);
    }
}

/// Extends the vector with default values up to `index`. The vector is passed by value so that the
/// compiler can see that its owner's other fields do not change, and can keep them in registers.
#[cold]
#[inline(never)]
fn extended<T: Default>(mut values: Vec<T>, index: usize) -> Vec<T> {
    values.resize_with(index + 1, T::default);
    values
}

impl<K: DenseKey, T> Index<K> for DenseMap<K, T> {
    type Output = T;

    fn index(&self, key: K) -> &T {
        self.values.get(key.number() as usize).unwrap_or(&self.absent)
    }
}

impl<K: DenseKey, T: Default> IndexMut<K> for DenseMap<K, T> {
    #[inline(always)]
    fn index_mut(&mut self, key: K) -> &mut T {
        self.get_with_spare(key, 0)
    }
}
