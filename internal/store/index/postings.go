package index

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
)

// maxListed is the most series of a pair that are kept as a plain list. A bitmap takes 200 bytes at least.
const maxListed = 32

// postings is the series that have one pair. Many pairs belong to a single series, which costs no allocation.
type postings struct {
	count, only uint32
	several     *severalSeries
}

// severalSeries has either a list or a bitmap.
type severalSeries struct {
	listed []uint32
	bitmap *roaring.Bitmap
}

func (p *postings) add(series uint32) {
	switch {
	case p.several == nil && p.count == 0:
		p.only = series
	case p.several == nil:
		p.several = &severalSeries{listed: []uint32{p.only, series}}
	case p.several.bitmap != nil:
		p.several.bitmap.Add(series)
	case len(p.several.listed) < maxListed:
		p.several.listed = append(p.several.listed, series)
	default:
		*p.several = severalSeries{bitmap: roaring.BitmapOf(append(p.several.listed, series)...)}
	}
	p.count++
}

func (p *postings) remove(series uint32) {
	p.count--
	switch {
	case p.count == 0:
		p.several = nil
	case p.several.bitmap != nil:
		p.several.bitmap.Remove(series)
	default:
		i := slices.Index(p.several.listed, series)
		p.several.listed = slices.Delete(p.several.listed, i, i+1)
	}
}

func (p *postings) meets(series *roaring.Bitmap) bool {
	switch {
	case p.several == nil:
		return p.count > 0 && series.Contains(p.only)
	case p.several.bitmap != nil:
		return Intersect(p.several.bitmap, series)
	default:
		return slices.ContainsFunc(p.several.listed, series.Contains)
	}
}

// bitmap returns the series of a pair that has some. The caller must not change or keep them.
func (p *postings) bitmap() *roaring.Bitmap {
	switch {
	case p.several == nil:
		return roaring.BitmapOf(p.only)
	case p.several.bitmap != nil:
		return p.several.bitmap
	default:
		return roaring.BitmapOf(p.several.listed...)
	}
}

// addTo gives a union a copy of the series, since they may change before it is complete.
func (p *postings) addTo(dst *Union) {
	switch {
	case p.count == 0:
	case p.several == nil:
		dst.Add(p.only)
	case p.several.bitmap != nil:
		dst.AddAll(p.several.bitmap.Clone())
	default:
		for _, series := range p.several.listed {
			dst.Add(series)
		}
	}
}
