package metric

import (
	"cmp"
	"math"
	"sort"
)

// Key names a sample within its series, and gives the samples their order. Two samples with one key are
// versions of one sample.
type Key struct{ Time, Fingerprint int64 }

// FirstKey returns the key that no sample of a time is before.
func FirstKey(time int64) Key { return Key{time, math.MinInt64} }

// LastKey returns the key that no sample of a time is after.
func LastKey(time int64) Key { return Key{time, math.MaxInt64} }

// Compare orders keys.
func (k Key) Compare(o Key) int {
	if k.Time != o.Time {
		return cmp.Compare(k.Time, o.Time)
	}
	return cmp.Compare(k.Fingerprint, o.Fingerprint)
}

// Before reports whether the key comes before another.
func (k Key) Before(o Key) bool {
	return k.Time < o.Time || k.Time == o.Time && k.Fingerprint < o.Fingerprint
}

// Previous returns the key just before this one.
func (k Key) Previous() Key {
	if k.Fingerprint == math.MinInt64 {
		return LastKey(k.Time - 1)
	}
	return Key{k.Time, k.Fingerprint - 1}
}

// Next returns the key just after this one.
func (k Key) Next() Key {
	if k.Fingerprint == math.MaxInt64 {
		return FirstKey(k.Time + 1)
	}
	return Key{k.Time, k.Fingerprint + 1}
}

// Key returns the sample's key.
func (s *Sample) Key() Key { return Key{s.Time, s.Fingerprint()} }

// KeyAt returns the key of sample i.
func (r *Run) KeyAt(i int) Key { return Key{r.Times[i], r.FingerprintAt(i)} }

// Search returns the index of the first sample, from index first on, that is not before a key.
func (r *Run) Search(first int, key Key) int {
	return first + sort.Search(r.Len()-first, func(i int) bool { return !r.KeyAt(first + i).Before(key) })
}

// ClipKeys keeps, of the samples from index first on, those from one key to another, both included.
func (r *Run) ClipKeys(first int, from, to Key) {
	end := r.Len()
	if end > first && to.Before(r.KeyAt(end-1)) {
		r.Truncate(r.Search(first, to.Next()))
	}
	if r.Len() > first && r.KeyAt(first).Before(from) {
		r.Delete(first, r.Search(first, from))
	}
}
