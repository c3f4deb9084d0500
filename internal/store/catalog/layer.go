package catalog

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

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/disk"
)

// MappedBlock is a block whose memory is unmapped when its last user lets go.
type MappedBlock struct {
	*block.Block
	// Unmap is for a block that is in no Layer.
	Unmap func() error
	users atomic.Int32
	// Reported is set once its damage is logged, and Outdated to have the next commit map the file anew.
	Reported, Outdated atomic.Bool
}

// Layer is a block as the manifest has it. It never changes.
type Layer struct {
	BlockEntry
	Block     *MappedBlock
	Deletions []Deletion
}

// Deletion is a tombstone with its series looked up.
type Deletion struct {
	metric.Period
	Series *roaring.Bitmap
}

// ErrMissing is the damage of a file that is not there.
var ErrMissing = errors.New("the file is missing")

// MapBlock maps a block under whichever name it has. A running store may rename it meanwhile.
func MapBlock(fsys disk.FS, dir, name string) (b *MappedBlock, err error) {
	path := filepath.Join(dir, BlocksDir, name)
	for _, path := range []string{path, path + DraftExtension, path} {
		b, err = MapFile(fsys, path)
		if err != nil || !errors.Is(b.Err(), ErrMissing) {
			break
		}
	}
	return b, err
}

// MapFile gives a damaged block for a file that is missing or unreadable. Other errors, such as a lack
// of permission or memory, say nothing about the file and are returned.
func MapFile(fsys disk.FS, path string) (*MappedBlock, error) {
	data, unmap, err := fsys.Map(path)
	switch {
	case err == nil:
		return &MappedBlock{Block: block.Open(data), Unmap: unmap}, nil
	case errors.Is(err, fs.ErrNotExist):
		err = ErrMissing
	case !disk.IsUnreadable(err):
		return nil, err
	}
	return &MappedBlock{Block: block.Damaged(err), Unmap: func() error { return nil }}, nil
}

// FindLayer returns the layer with a name, or nil.
func FindLayer(layers []*Layer, name string) *Layer {
	for _, l := range layers {
		if l.Name == name {
			return l
		}
	}
	return nil
}

// Rank is that of the block's lineage. Without one, its number is the best guess.
func (l *Layer) Rank() uint64 { return cmp.Or(l.Block.Lineage().Rank, BlockNumber(l.Name)) }

// OpenLayers returns the layers of a manifest, for the caller to release. It shares what it can with
// layers that are already open.
func OpenLayers(fsys disk.FS, dir string, m *Manifest, open []*Layer) ([]*Layer, error) {
	byName := make(map[string]*Layer, len(open))
	for _, l := range open {
		byName[l.Name] = l
	}
	layers := make([]*Layer, 0, len(m.Blocks))
	for _, entry := range m.Blocks {
		l := &Layer{BlockEntry: entry}
		if old := byName[entry.Name]; old != nil && !old.Block.Outdated.Load() {
			l.Block, l.Deletions = old.Block, slices.Clone(old.Deletions)
		} else {
			mapped, err := MapBlock(fsys, dir, entry.Name)
			if err != nil {
				Release(layers)
				return nil, err
			}
			l.Block = mapped
		}
		l.Block.users.Add(1)
		layers = append(layers, l)
		if err := l.resolveTombstones(); err != nil {
			Release(layers)
			return nil, fmt.Errorf("a deletion in block %s: %w", entry.Name, err)
		}
	}
	return layers, nil
}

// resolveTombstones looks up those that are new. A block only ever gains tombstones.
func (l *Layer) resolveTombstones() error {
	for _, t := range l.Deleted[len(l.Deletions):] {
		matchers := make([]*labels.Matcher, len(t.Matchers))
		for i, m := range t.Matchers {
			var err error
			if matchers[i], err = labels.NewMatcher(m.Type, string(m.Name), string(m.Value)); err != nil {
				return err
			}
		}
		series, err := l.Block.Index().Select(context.Background(), matchers)
		if err != nil {
			return err
		}
		l.Deletions = append(l.Deletions, Deletion{Period: t.Period, Series: series})
	}
	return nil
}

// NewLayer returns a layer of a block that the manifest does not list, for the caller to release.
func NewLayer(name string, mapped *MappedBlock) *Layer {
	mapped.users.Add(1)
	return &Layer{BlockEntry: BlockEntry{Name: name, Period: metric.During(mapped.MinTime, mapped.MaxTime)}, Block: mapped}
}

// Release lets go of layers that were held. A block is unmapped once nobody holds it.
func Release(layers []*Layer) {
	for _, l := range layers {
		if l.Block.users.Add(-1) == 0 {
			_ = l.Block.Unmap()
		}
	}
}

// SelectSeries returns the series that satisfy the matchers and are not deleted throughout a period.
func (l *Layer) SelectSeries(ctx context.Context, src *block.Index, during metric.Period, matchers []*labels.Matcher) (*roaring.Bitmap, error) {
	series, err := src.Select(ctx, matchers)
	if err != nil {
		return nil, err
	}
	for _, d := range l.Deletions {
		if d.Contains(during.Within(l.Period)) {
			series.AndNot(d.Series)
		}
	}
	return series, nil
}

// checkedAtOpen is how many bytes of blocks, the newest first, are checked before the store is ready.
// The rest are checked when they are read, and in the background.
const checkedAtOpen = 256 << 20

func (c *Catalog) openBlocks() (err error) {
	if c.layers, err = OpenLayers(c.FS, c.Dir, c.manifest, nil); err != nil {
		return err
	}
	budget := int64(checkedAtOpen)
	for _, l := range slices.Backward(c.layers) {
		budget -= l.Block.Bytes
		if budget >= 0 || c.manifest.HasDamaged(l.Name) {
			l.Block.Check(0, l.Block.Bytes)
		}
		if l.Block.Lossy() && !c.manifest.HasDamaged(l.Name) {
			// The blocks that it was merged from may now be the only whole copy.
			c.manifest.Obsolete = nil
		}
	}
	return nil
}

// TotalBytes is the size of the blocks of some layers.
func TotalBytes(layers []*Layer) (total int64) {
	for _, l := range layers {
		total += l.Block.Bytes
	}
	return total
}
