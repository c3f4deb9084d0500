package block

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"sort"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
	"github.com/onset-metrics/onset/internal/store/index"
)

// entry is a series' item in the index.
type entry struct {
	chunkList span
	metadata  uint64
	pairs     codec.Reader
}

func (b *Block) entry(series uint32) entry {
	r := codec.NewReader(b.item(seriesSection, series))
	e := entry{chunkList: span{offset: r.Uvarint(), size: r.Uvarint()}, metadata: r.Uvarint()}
	b.failIf(r.Err(), "a series in the index")
	e.pairs = r
	return e
}

func (b *Block) pair(number uint32) (name, value []byte) {
	r := codec.NewReader(b.item(pairsSection, number))
	return r.Bytes(), r.Bytes()
}

// Find returns the number of the series with the given labels.
func (b *Block) Find(key Key) (uint32, bool) {
	defer b.catchFault(panicOnFault())
	for rank := b.firstWithHash(key.hash); rank < int(b.Series); rank++ {
		hash, series := b.hashed(rank)
		if hash != key.hash {
			break
		}
		if b.has(series, key.labels) {
			return series, true
		}
	}
	return 0, false
}

// firstWithHash returns the first place in the order by hash that is not below a hash. Hashes are spread evenly, so a
// few guesses by proportion leave little for the binary search, each step of which would miss the cache.
func (b *Block) firstWithHash(wanted uint32) int {
	const guesses, margin = 3, 8
	low, high := 0, int(b.Series)
	guess := int(int64(wanted) * b.Series >> 32)
	for i := 0; i < guesses && low < high; i++ {
		guess = min(max(guess, low), high-1)
		hash, _ := b.hashed(guess)
		distance := int((int64(wanted) - int64(hash)) * b.Series >> 32)
		// The next guess aims a little too far, so that it bounds the other side.
		if hash < wanted {
			low, guess = guess+1, guess+distance+min(i, 1)*margin
		} else {
			high, guess = guess, guess+distance-min(i, 1)*margin
		}
	}
	return low + sort.Search(high-low, func(i int) bool {
		hash, _ := b.hashed(low + i)
		return hash >= wanted
	})
}

// hashed returns the series at a place in the order by hash.
func (b *Block) hashed(rank int) (hash, series uint32) {
	cell := b.cell(hashes, uint64(rank), 8)
	if cell == nil {
		return 0, 0
	}
	return binary.LittleEndian.Uint32(cell[4:]), binary.LittleEndian.Uint32(cell)
}

func (b *Block) has(series uint32, ls labels.Labels) bool {
	pairs, equal := b.entry(series).pairs, true
	ls.Range(func(l labels.Label) {
		equal = equal && pairs.Len() > 0
		if equal {
			name, value := b.pair(uint32(pairs.Uvarint()))
			equal = string(name) == l.Name && string(value) == l.Value
		}
	})
	return equal && pairs.Len() == 0
}

// Index is a block's index.Source. It keeps the metadata that it has unpacked, and serves one goroutine.
type Index struct {
	block    *Block
	metadata []metric.Metadata
	// inPlace is working memory.
	inPlace roaring.Bitmap
}

// Index returns a new reader of the block's index.
func (b *Block) Index() *Index { return &Index{block: b} }

// All implements index.Source.
func (x *Index) All() *roaring.Bitmap {
	all := roaring.New()
	all.AddRange(0, uint64(x.block.Series))
	return all
}

func (x *Index) pairCount() int { return int(x.block.sections[pairOrder].size / 4) }

// ranked returns the pair at a place in the order by name and value.
func (x *Index) ranked(rank int) (number uint32, name, value []byte) {
	number, ok := x.block.number(pairOrder, uint32(rank))
	if ok {
		name, value = x.block.pair(number)
	}
	return number, name, value
}

// search returns the first rank that is not before a name and value.
func (x *Index) search(name, value string) int {
	wantName, wantValue := []byte(name), []byte(value)
	return sort.Search(x.pairCount(), func(rank int) bool {
		_, name, value := x.ranked(rank)
		return cmp.Or(bytes.Compare(name, wantName), bytes.Compare(value, wantValue)) >= 0
	})
}

// Names implements index.Source.
func (x *Index) Names() (names []string) {
	defer x.block.catchIndexFault(panicOnFault())
	for rank := 0; rank < x.pairCount(); {
		_, name, _ := x.ranked(rank)
		if name == nil {
			rank++
			continue
		}
		names, rank = append(names, string(name)), max(rank+1, x.search(string(name)+"\x00", ""))
	}
	return names
}

// Pair implements index.Source.
func (x *Index) Pair(name, value string) (uint32, bool) {
	defer x.block.catchIndexFault(panicOnFault())
	rank := x.search(name, value)
	if rank == x.pairCount() {
		return 0, false
	}
	number, foundName, foundValue := x.ranked(rank)
	return number, string(foundName) == name && string(foundValue) == value
}

// Values implements index.Source.
func (x *Index) Values(name string, yield func(string, uint32) bool) {
	defer x.block.catchIndexFault(panicOnFault())
	for rank := x.search(name, ""); rank < x.pairCount(); rank++ {
		if number, foundName, value := x.ranked(rank); string(foundName) != name || !yield(string(value), number) {
			return
		}
	}
}

// ValueCount implements index.Source.
func (x *Index) ValueCount(name string) int {
	defer x.block.catchIndexFault(panicOnFault())
	return max(0, x.search(name+"\x00", "")-x.search(name, ""))
}

// Meets implements index.Source.
func (x *Index) Meets(pair uint32, series *roaring.Bitmap) (found bool) {
	x.postings(pair, &x.inPlace,
		func(one uint32) { found = found || series.Contains(one) },
		func(many *roaring.Bitmap) { found = index.Intersect(many, series) })
	return found
}

// AddSeries implements index.Source.
func (x *Index) AddSeries(dst *index.Union, pair uint32) { x.postings(pair, nil, dst.Add, dst.AddAll) }

// postings passes on the series of a pair in the form in which they are stored. A bitmap is a copy, unless
// inPlace is given: that one is made to read the file, and must not be used after many returns.
func (x *Index) postings(pair uint32, inPlace *roaring.Bitmap, one func(uint32), many func(*roaring.Bitmap)) {
	defer x.block.catchIndexFault(panicOnFault())
	switch postings := x.block.item(postingsSection, pair); {
	case len(postings) == 0:
	case postings[0] == postingsGaps:
		readGaps(postings[1:], one)
	default:
		var err error
		series := inPlace
		if series == nil {
			series = roaring.New()
			err = series.UnmarshalBinary(postings[1:])
		} else {
			_, err = series.FromBuffer(postings[1:])
		}
		// Validating takes longer than reading, and checksums vouch that the bytes stay the same.
		if err == nil && !x.block.validated.has(uint64(pair)) {
			err = series.Validate()
			if err == nil {
				x.block.validated.add(uint64(pair))
			}
		}
		x.block.failIf(err, "a bitmap in the index")
		if err == nil {
			many(series)
		}
	}
}

// Build implements index.Source. A series gets no labels unless all of them can be read.
func (x *Index) Build(series uint32, b *index.Builder) {
	b.Reset()
	if !x.addLabels(series, b) {
		b.Reset()
	}
}

func (x *Index) addLabels(series uint32, b *index.Builder) bool {
	defer x.block.catchIndexFault(panicOnFault())
	for pairs := x.block.entry(series).pairs; pairs.Len() > 0; {
		item := x.block.item(pairsSection, uint32(pairs.Uvarint()))
		if b.AddShort(item) {
			continue
		}
		r := codec.NewReader(item)
		b.Add(codec.BorrowLabelText(&r), codec.BorrowLabelText(&r))
		if r.Err() != nil {
			return false
		}
	}
	return true
}

// Select returns the series that satisfy all matchers. If part of the index is lost, it tests the labels
// of each series instead, because a lost list of series would make a matcher such as != take too many.
func (x *Index) Select(ctx context.Context, matchers []*labels.Matcher) (*roaring.Bitmap, error) {
	if !x.block.indexLossy.Load() {
		selected, err := index.Select(ctx, x, matchers)
		if !x.block.indexLossy.Load() {
			return selected, err
		}
	}
	var builder index.Builder
	selected := roaring.New()
	for series := uint32(0); int64(series) < x.block.Series && ctx.Err() == nil; series++ {
		ls := index.Borrow(x, series, &builder)
		if !ls.IsEmpty() && index.Matches(ls, matchers) {
			selected.Add(series)
		}
	}
	return selected, ctx.Err()
}

// Value implements index.Source.
func (x *Index) Value(series uint32, name string) string {
	defer x.block.catchIndexFault(panicOnFault())
	for pairs := x.block.entry(series).pairs; pairs.Len() > 0; {
		foundName, value := x.block.pair(uint32(pairs.Uvarint()))
		if string(foundName) == name {
			return string(value)
		}
	}
	return ""
}

// Metadata returns that of a series, or nil.
func (x *Index) Metadata(series uint32) *metric.Metadata {
	defer x.block.catchFault(panicOnFault())
	number := x.block.entry(series).metadata
	if number > 0 && x.metadata == nil {
		x.metadata = x.block.AllMetadata()
	}
	if number == 0 || number > uint64(len(x.metadata)) {
		return nil
	}
	return &x.metadata[number-1]
}
