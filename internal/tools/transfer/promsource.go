package transfer

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

const (
	// openAttempts is how often a folder is copied while a running Prometheus keeps rearranging it.
	openAttempts = 4
	// usualInterval serves to guess how many samples the head has, in milliseconds.
	usualInterval = 15_000
)

// promSource is a Prometheus folder as it was at one moment.
type promSource struct {
	db    *tsdb.DB
	log   *promLog
	parts []promPart
}

// promPart is a block, or the head.
type promPart struct {
	// identity changes whenever the part gains samples.
	identity   string
	mint, maxt int64
	samples    float64
}

func (d *destination) openPromSource(ctx context.Context, dir string) (*promSource, error) {
	for range openAttempts {
		listing, err := listFolder(dir)
		if err != nil {
			return nil, err
		}
		if err := d.emptyScratch(); err != nil {
			return nil, err
		}
		source, err := openStandIn(ctx, listing, d.scratch)
		if listing.isCurrent() {
			return source, err
		}
		if err == nil {
			_ = source.db.Close()
		}
	}
	return nil, errors.New("it keeps changing: stop Prometheus, or import a snapshot")
}

func openStandIn(ctx context.Context, listing folderListing, dir string) (*promSource, error) {
	headDigest, err := listing.makeStandIn(ctx, dir)
	if err != nil {
		return nil, err
	}
	// The package skips a block with a broken meta.json in silence.
	for _, name := range listing.blocks {
		if err := checkBlockMeta(dir, name); err != nil {
			return nil, fmt.Errorf("the meta.json of block %s is damaged: %w", name, err)
		}
	}
	s := new(promSource)
	if s.log, err = readPromLog(ctx, dir); err != nil {
		return nil, err
	}
	// Whole logs hold all that the head's chunks do. The chunks also keep out-of-order samples that have
	// moved to blocks, and would bring them back where they were deleted since.
	if len(s.log.damage) == 0 {
		if err := os.RemoveAll(filepath.Join(dir, chunksDir)); err != nil {
			return nil, err
		}
	}
	options := tsdb.DefaultOptions()
	options.RetentionDuration, options.NoLockfile, options.BlockReloadInterval = 0, true, math.MaxInt64*time.Nanosecond
	options.EnableSTStorage, options.EnableHistogramSTEncoding, options.FloatChunkEncoding = true, true, chunkenc.EncXOR2
	if s.db, err = tsdb.Open(dir, nil, nil, options, nil); err != nil {
		return nil, err
	}
	s.db.DisableCompactions()

	for _, b := range s.db.Blocks() {
		m := b.Meta()
		s.parts = append(s.parts, promPart{m.ULID.String(), m.MinTime, m.MaxTime - 1, float64(m.Stats.NumSamples)})
	}
	h := s.db.Head()
	if mint, maxt := min(h.MinTime(), h.MinOOOTime()), max(h.MaxTime(), h.MaxOOOTime()); mint <= maxt {
		span := min(float64(maxt)-float64(mint), float64(2*tsdb.DefaultBlockDuration))
		s.parts = append(s.parts, promPart{string(headDigest), mint, maxt, float64(h.NumSeries()) * (1 + span/usualInterval)})
	}
	return s, nil
}

func checkBlockMeta(dir, name string) error {
	data, err := os.ReadFile(filepath.Join(dir, name, "meta.json"))
	if err != nil {
		return err
	}
	var meta tsdb.BlockMeta
	if err := json.Unmarshal(data, &meta); err != nil {
		return err
	}
	if meta.Version != 1 {
		return fmt.Errorf("version %d is not known", meta.Version)
	}
	return nil
}

// step names the import of the samples from mint to maxt, by the parts that hold them.
func (s *promSource) step(mint, maxt int64) string {
	digest := sha256.New()
	for _, p := range s.parts {
		if p.mint <= maxt && p.maxt >= mint {
			// A part that is read only so far has more to give once the present has moved on.
			fmt.Fprintln(digest, p.identity, min(p.maxt, maxt))
		}
	}
	return fmt.Sprintf("prometheus/%d/%x", mint/day, digest.Sum(nil)[:12])
}

// samplesBefore estimates how many samples are before a time.
func (s *promSource) samplesBefore(t int64) (samples float64) {
	for _, p := range s.parts {
		share := (float64(t) - float64(p.mint)) / (float64(p.maxt) - float64(p.mint) + 1)
		samples += p.samples * min(max(share, 0), 1)
	}
	return samples
}

// eachSeries visits the series from mint to maxt in order of labels, while visit returns true.
func (s *promSource) eachSeries(ctx context.Context, mint, maxt int64, visit func(storage.Series, chunkenc.Iterator) (bool, error)) error {
	if !slices.ContainsFunc(s.parts, func(p promPart) bool { return p.mint <= maxt && p.maxt >= mint }) {
		return nil
	}
	q, err := s.db.Querier(mint, maxt)
	if err != nil {
		return err
	}
	defer q.Close()
	it := &clipped{mint: mint, maxt: maxt}
	set := q.Select(ctx, true, &storage.SelectHints{Start: mint, End: maxt, DisableTrimming: true}, everySeries)
	for set.Next() {
		series := set.At()
		it.Iterator = series.Iterator(it.Iterator)
		more, err := visit(series, it)
		if it.Err() != nil {
			return fmt.Errorf("reading %s from %s: %w", series.Labels(), s.blocksOf(mint, maxt), it.Err())
		}
		err = errors.Join(err, ctx.Err())
		if err != nil || !more {
			return err
		}
	}
	return set.Err()
}

// clipped keeps Next within a period. The package's own trimming panics on a series that has a
// tombstone after the period and a chunk across each end of it.
type clipped struct {
	chunkenc.Iterator
	mint, maxt int64
}

func (c *clipped) Next() chunkenc.ValueType {
	kind := c.Iterator.Next()
	for kind != chunkenc.ValNone && c.AtT() < c.mint {
		kind = c.Iterator.Next()
	}
	if kind != chunkenc.ValNone && c.AtT() > c.maxt {
		return chunkenc.ValNone
	}
	return kind
}

// blocksOf says where an error may come from, as the package does not name the block.
func (s *promSource) blocksOf(mint, maxt int64) string {
	var names []string
	for _, b := range s.db.Blocks() {
		if b.OverlapsClosedInterval(mint, maxt) {
			names = append(names, "block "+b.Meta().ULID.String())
		}
	}
	return cmp.Or(strings.Join(names, " or "), "the head")
}

// nextDay returns the first day with a sample from mint to maxt.
func (s *promSource) nextDay(ctx context.Context, mint, maxt int64) (next int64, found bool, err error) {
	first := int64(math.MaxInt64)
	for _, p := range s.parts {
		if p.maxt >= mint {
			first = min(first, max(p.mint, mint))
		}
	}
	if first > maxt {
		return 0, false, nil
	}
	// Nearly always it is the first day that any part covers, and one series shows that.
	for _, until := range []int64{min(dayOf(first)+day-1, maxt), maxt} {
		err = s.eachSeries(ctx, first, until, func(_ storage.Series, it chunkenc.Iterator) (bool, error) {
			if it.Next() != chunkenc.ValNone && (!found || it.AtT() < next) {
				next, found = dayOf(it.AtT()), true
			}
			return !found || next > first, nil
		})
		if found || err != nil {
			break
		}
	}
	return next, found, err
}

func (s *promSource) count(ctx context.Context, mint, maxt int64) (samples int64, err error) {
	err = s.eachSeries(ctx, mint, maxt, func(_ storage.Series, it chunkenc.Iterator) (bool, error) {
		for it.Next() != chunkenc.ValNone {
			samples++
		}
		return true, nil
	})
	return samples, err
}
