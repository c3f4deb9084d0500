package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/disk"
)

// mappedBlock is a block whose memory is unmapped when its last user lets go.
type mappedBlock struct {
	*block.Block
	unmap func() error
	users atomic.Int32
	// reported is set once its damage is logged, and outdated to have the next commit map the file anew.
	reported, outdated atomic.Bool
}

// layer is a block as the manifest has it. It never changes.
type layer struct {
	blockEntry
	block   *mappedBlock
	deleted []deletion
}

// deletion is a tombstone with its series looked up.
type deletion struct {
	period
	series *roaring.Bitmap
}

var errMissing = errors.New("the file is missing")

// mapBlock maps a block under whichever name it has. A running store may rename it meanwhile.
func mapBlock(fsys disk.FS, dir, name string) (b *mappedBlock, err error) {
	path := filepath.Join(dir, blocksDir, name)
	for _, path := range []string{path, path + draftExtension, path} {
		b, err = mapFile(fsys, path)
		if err != nil || !errors.Is(b.Err(), errMissing) {
			break
		}
	}
	return b, err
}

// mapFile gives a damaged block for a file that is missing or unreadable. Other errors, such as a lack
// of permission or memory, say nothing about the file and are returned.
func mapFile(fsys disk.FS, path string) (*mappedBlock, error) {
	data, unmap, err := fsys.Map(path)
	switch {
	case err == nil:
		return &mappedBlock{Block: block.Open(data), unmap: unmap}, nil
	case errors.Is(err, fs.ErrNotExist):
		err = errMissing
	case !disk.IsUnreadable(err):
		return nil, err
	}
	return &mappedBlock{Block: block.Damaged(err), unmap: func() error { return nil }}, nil
}

func findLayer(layers []*layer, name string) *layer {
	for _, l := range layers {
		if l.Name == name {
			return l
		}
	}
	return nil
}

// rank is that of the block's lineage. Without one, its number is the best guess.
func (l *layer) rank() uint64 { return cmp.Or(l.block.Lineage().Rank, blockNumber(l.Name)) }

// openLayers returns the layers of a manifest, for the caller to release. It shares what it can with
// layers that are already open.
func openLayers(fsys disk.FS, dir string, m *manifest, open []*layer) ([]*layer, error) {
	byName := make(map[string]*layer, len(open))
	for _, l := range open {
		byName[l.Name] = l
	}
	layers := make([]*layer, 0, len(m.Blocks))
	for _, entry := range m.Blocks {
		l := &layer{blockEntry: entry}
		if old := byName[entry.Name]; old != nil && !old.block.outdated.Load() {
			l.block, l.deleted = old.block, slices.Clone(old.deleted)
		} else {
			mapped, err := mapBlock(fsys, dir, entry.Name)
			if err != nil {
				releaseLayers(layers)
				return nil, err
			}
			l.block = mapped
		}
		l.block.users.Add(1)
		layers = append(layers, l)
		if err := l.resolveTombstones(); err != nil {
			releaseLayers(layers)
			return nil, fmt.Errorf("a deletion in block %s: %w", entry.Name, err)
		}
	}
	return layers, nil
}

// resolveTombstones looks up those that are new. A block only ever gains tombstones.
func (l *layer) resolveTombstones() error {
	for _, t := range l.Deleted[len(l.deleted):] {
		matchers := make([]*labels.Matcher, len(t.Matchers))
		for i, m := range t.Matchers {
			var err error
			if matchers[i], err = labels.NewMatcher(m.Type, string(m.Name), string(m.Value)); err != nil {
				return err
			}
		}
		series, err := l.block.Index().Select(context.Background(), matchers)
		if err != nil {
			return err
		}
		l.deleted = append(l.deleted, deletion{period: t.period, series: series})
	}
	return nil
}

func holdLayers(layers []*layer) []*layer {
	for _, l := range layers {
		l.block.users.Add(1)
	}
	return layers
}

func releaseLayers(layers []*layer) {
	for _, l := range layers {
		if l.block.users.Add(-1) == 0 {
			_ = l.block.unmap()
		}
	}
}

// heldLayers returns the current layers, for the caller to release.
func (s *Store) heldLayers() []*layer {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return holdLayers(s.layers)
}

// selectSeries returns the series that satisfy the matchers and are not deleted throughout a period.
func (l *layer) selectSeries(ctx context.Context, src *block.Index, during period, matchers []*labels.Matcher) (*roaring.Bitmap, error) {
	series, err := src.Select(ctx, matchers)
	if err != nil {
		return nil, err
	}
	for _, d := range l.deleted {
		if d.contains(during.within(l.period)) {
			series.AndNot(d.series)
		}
	}
	return series, nil
}

// checkedAtOpen is how many bytes of blocks, the newest first, are checked before the store is ready.
// The rest are checked when they are read, and in the background.
const checkedAtOpen = 256 << 20

func (s *Store) openBlocks() (err error) {
	if s.layers, err = openLayers(s.fs, s.dir, s.manifest, nil); err != nil {
		return err
	}
	budget := int64(checkedAtOpen)
	for _, l := range slices.Backward(s.layers) {
		budget -= l.block.Bytes
		if budget >= 0 || s.manifest.hasDamaged(l.Name) {
			l.block.Check(0, l.block.Bytes)
		}
		if l.block.Lossy() && !s.manifest.hasDamaged(l.Name) {
			// The blocks that it was merged from may now be the only whole copy.
			s.manifest.Obsolete = nil
		}
	}
	return s.surveyFiles()
}
