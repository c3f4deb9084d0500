package reader

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/index"
)

// selection gathers series across layers.
type selection struct {
	view   *history.Layers
	series []*Series
	byHash map[uint64]*Series
	// byHash holds the first series of each hash, and collided the others.
	collided []*Series
	// spare is memory for the next series.
	spare   []Series
	builder labels.ScratchBuilder
}

// selectSeries returns the series that satisfy the matchers, each with its parts that keep accepts
// among those of the layers that overlap a period.
func selectSeries(
	ctx context.Context, v *history.Layers, during metric.Period, matchers []*labels.Matcher, keep func(history.Part) bool,
) ([]*Series, error) {
	sel := selection{view: v}
	for _, l := range v.Layers {
		if l.Overlaps(during) {
			if err := sel.addLayer(ctx, l, during, matchers, keep); err != nil {
				return nil, err
			}
		}
	}
	return sel.series, sel.addHead(ctx, during, matchers, keep)
}

func (sel *selection) addLayer(ctx context.Context, l *catalog.Layer, during metric.Period, matchers []*labels.Matcher, keep func(history.Part) bool) error {
	src := l.Block.Index()
	ids, err := l.SelectSeries(ctx, src, during, matchers)
	if err != nil {
		return err
	}
	sel.expect(ids)
	for batch := range batches(ids) {
		parts := make([]history.BlockPart, len(batch))
		for i, id := range batch {
			parts[i] = history.BlockPart{Layer: l, Series: id}
			if !keep(&parts[i]) {
				continue
			}
			// A series whose labels are lost to damage has none.
			if ls := index.Labels(src, id, &sel.builder); !ls.IsEmpty() {
				sel.add(ls, &parts[i])
			}
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

func (sel *selection) addHead(ctx context.Context, during metric.Period, matchers []*labels.Matcher, keep func(history.Part) bool) error {
	v := sel.view
	slots, err := v.SelectSlots(ctx, during, matchers)
	if err != nil {
		return err
	}
	sel.expect(slots)
	var parts history.History
	for batch := range batches(slots) {
		for _, slot := range batch {
			parts = slices.DeleteFunc(v.AppendHeadParts(parts[:0], slot), func(p history.Part) bool { return !keep(p) })
			if len(parts) > 0 {
				sel.add(index.Labels(&v.Head.Index, slot, &sel.builder), parts...)
			}
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// expect makes room for the candidates of the first layer that has any. Later ones mostly have the same.
func (sel *selection) expect(candidates *roaring.Bitmap) {
	// Few of very many may be in the period.
	const most = 1 << 16
	if n := min(candidates.GetCardinality(), most); len(sel.series) == 0 {
		sel.series, sel.byHash, sel.spare = make([]*Series, 0, n), make(map[uint64]*Series, n), make([]Series, n)
	}
}

func (sel *selection) newSeries(ls labels.Labels) *Series {
	if len(sel.spare) == 0 {
		return &Series{labels: ls}
	}
	s := &sel.spare[0]
	s.labels, sel.spare = ls, sel.spare[1:]
	return s
}

func (sel *selection) add(ls labels.Labels, parts ...history.Part) {
	hash := ls.Hash()
	found, taken := sel.byHash[hash]
	if taken && !labels.Equal(found.labels, ls) {
		found = nil
		if i := slices.IndexFunc(sel.collided, func(s *Series) bool { return labels.Equal(s.labels, ls) }); i >= 0 {
			found = sel.collided[i]
		}
	}
	if found == nil {
		found = sel.newSeries(ls)
		sel.series = append(sel.series, found)
		if taken {
			sel.collided = append(sel.collided, found)
		} else {
			sel.byHash[hash] = found
		}
	}
	found.parts = append(found.parts, parts...)
}

// seriesAtOnce is how many series are selected between looks at the context.
const seriesAtOnce = 512

// batches yields a bitmap's members some at a time, reusing the slice.
func batches(ids *roaring.Bitmap) func(yield func([]uint32) bool) {
	return func(yield func([]uint32) bool) {
		buffer, it := make([]uint32, min(seriesAtOnce, ids.GetCardinality())), ids.ManyIterator()
		for len(buffer) > 0 {
			if n := it.NextMany(buffer); n == 0 || !yield(buffer[:n]) {
				return
			}
		}
	}
}
