package remotewrite

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	maxFamilyBytes = 32 << 20
	// variantBytes stands for a variant's memory beside its text.
	variantBytes = 256
	// maxVariants is how many senders may disagree about one family.
	maxVariants = 4
	// familyLife is how long metadata is kept after it was last sent.
	familyLife = 24 * time.Hour
	// variantLead is how long a variant that is no longer sent goes on describing series.
	variantLead = 10 * time.Minute

	stripeBits = 12
)

// families holds the metadata of Remote Write 1.0, which is sent by family and apart from the series.
type families struct {
	now  func() time.Time
	seed maphash.Seed
	// generations count the changes to the families whose names hash to each stripe. A series' digest
	// is its stripe and generation, so a known series is checked without a look at its name.
	generations [1 << stripeBits]atomic.Uint32

	mu sync.RWMutex
	// byName holds each family's variants. The first one describes series.
	byName map[string][]variant
	bytes  int
	swept  time.Time
	// revision counts the changes that are worth saving. refreshed is when a mere repeat last was one.
	revision  uint64
	refreshed time.Time

	// saving guards savedRevision, and is taken before mu.
	saving        sync.Mutex
	savedRevision uint64
}

type variant struct {
	metadata *metric.Metadata
	sent     time.Time
}

func (v variant) size() int {
	return variantBytes + len(v.metadata.Family) + len(v.metadata.Help) + len(v.metadata.Unit)
}

func newFamilies(now func() time.Time) *families {
	return &families{now: now, seed: maphash.MakeSeed(), byName: map[string][]variant{}}
}

// learn takes borrowed metadata, unless the table is full. A new variant takes the lead, and a known
// one only when the leader has fallen silent, so that two senders do not take turns.
func (f *families) learn(borrowed metric.Metadata) {
	if borrowed.Family == "" || (variant{metadata: &borrowed}).size() > maxFamilyBytes>>8 {
		return
	}
	learned := variant{metadata: ownMetadata(borrowed), sent: f.now()}
	name := learned.metadata.Family
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sweep(learned.sent)

	variants := f.byName[name]
	if i := slices.IndexFunc(variants, func(v variant) bool { return *v.metadata == *learned.metadata }); i >= 0 {
		variants[i].sent = learned.sent
		if learned.sent.Sub(f.refreshed) >= sentPrecision {
			f.refreshed = learned.sent
			f.revision++
		}
		if learned.sent.Sub(variants[0].sent) > variantLead {
			variants[0], variants[i] = variants[i], variants[0]
			f.changed(name)
		}
		return
	}
	f.add(learned)
}

// add gives a new variant the lead, unless the table is full. It needs the lock.
func (f *families) add(learned variant) {
	name := learned.metadata.Family
	variants := f.byName[name]
	if f.bytes+learned.size() > maxFamilyBytes {
		return
	}
	if len(variants) == maxVariants {
		f.bytes -= variants[maxVariants-1].size()
		variants = variants[:maxVariants-1]
	}
	f.byName[name] = slices.Insert(variants, 0, learned)
	f.bytes += learned.size()
	f.changed(name)
}

func (f *families) sweep(now time.Time) {
	if now.Sub(f.swept) < time.Minute {
		return
	}
	f.swept = now
	for name, variants := range f.byName {
		kept := slices.DeleteFunc(variants, func(v variant) bool {
			expired := now.Sub(v.sent) > familyLife
			if expired {
				f.bytes -= v.size()
				f.changed(name)
			}
			return expired
		})
		f.byName[name] = kept
		if len(kept) == 0 {
			delete(f.byName, name)
		}
	}
}

func (f *families) stripe(stem string) uint32 {
	return uint32(maphash.String(f.seed, stem) >> (64 - stripeBits))
}

// changed outdates the digests of the series that are named as the family, or so with a suffix.
// It needs the lock.
func (f *families) changed(family string) {
	f.revision++
	f.generations[f.stripe(family)].Add(1)
	if stem, suffix := splitSuffix(family); suffix != "" {
		f.generations[f.stripe(stem)].Add(1)
	}
}

func (f *families) digest(stripe uint32) uint32 {
	return (f.generations[stripe].Load()<<stripeBits | stripe) & (1<<digestBits - 1)
}

func (f *families) unchanged(digest uint32) bool { return digest == f.digest(digest&(1<<stripeBits-1)) }

// describe returns the metadata of the family that a series' name belongs to, or nil.
func (f *families) describe(name string) (*metric.Metadata, uint32) {
	stem, suffix := splitSuffix(name)
	f.mu.RLock()
	defer f.mu.RUnlock()
	digest := f.digest(f.stripe(stem))
	if variants := f.byName[name]; variants != nil {
		return variants[0].metadata, digest
	}
	if variants := f.byName[stem]; variants != nil && slices.Contains(suffixTypes[suffix], variants[0].metadata.Type) {
		return variants[0].metadata, digest
	}
	return nil, digest
}

func (f *families) list() []metric.Metadata {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sweep(f.now())
	all := make([]metric.Metadata, 0, len(f.byName))
	for _, variants := range f.byName {
		for _, v := range variants {
			all = append(all, *v.metadata)
		}
	}
	slices.SortStableFunc(all, func(a, b metric.Metadata) int { return cmp.Compare(a.Family, b.Family) })
	return all
}
