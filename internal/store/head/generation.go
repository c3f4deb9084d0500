package head

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/paged"
)

// Day is the length of the partitions of time.
const Day = 24 * 60 * 60_000

// Floor returns the start of the window of the given width that holds a time.
func Floor(time, width int64) int64 { return time - (time%width+width)%width }

// Generation is the samples and exemplars that arrived between two flushes.
type Generation struct {
	Number uint32
	// These are set when it is frozen. NextSegment is where a replay must begin once this generation and
	// all older ones are in blocks, and LogBytes is the size of its log.
	NextSegment uint32
	LogBytes    int64
	FrozenAt    time.Time

	pages paged.Table[generationPage]

	// mu protects contents and days.
	mu       sync.Mutex
	contents contents
	days     map[int64]struct{}
}

// generationPage is what a generation holds of one page of series. The page's lock protects it.
type generationPage struct {
	streams *[pageSize]stream
	arena   arena
	// epoch is a time near those of the page's chunks, which store their distance from it.
	epoch int64
	// late and exemplars are by slot.
	late      map[uint32]*lateSamples
	exemplars map[uint32][]byte
}

// contents describes what a generation holds.
type contents struct {
	period                        metric.Period
	bytes, streams, chunks, pages int64
	// largestPage is the size of the largest arena, and mostLate the most late chunks of one series.
	largestPage, mostLate int64
}

func (c contents) footprint() int64 {
	const pageBytes = pageSize*streamBytes + slabSize/2
	return c.bytes + c.pages*pageBytes
}

func newGeneration(number uint32) *Generation {
	return &Generation{Number: number, contents: contents{period: metric.NoTime()}, days: map[int64]struct{}{}}
}

func (g *Generation) add(more contents) {
	g.mu.Lock()
	defer g.mu.Unlock()
	c := &g.contents
	c.period = c.period.Union(more.period)
	c.bytes += more.bytes
	c.streams += more.streams
	c.chunks += more.chunks
	c.pages += more.pages
	c.largestPage = max(c.largestPage, more.largestPage)
	c.mostLate = max(c.mostLate, more.mostLate)
}

func (g *Generation) addDay(day int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.days[day] = struct{}{}
}

func (g *Generation) described() contents {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.contents
}

// Period bounds all that the generation holds.
func (g *Generation) Period() metric.Period { return g.described().period }

// Chunks counts its chunks.
func (g *Generation) Chunks() int64 { return g.described().chunks }

// Bytes is about how much memory its samples and exemplars take.
func (g *Generation) Bytes() int64 { return g.described().bytes }

// Growth is Bytes without each series' first cell. It is what a flush frees for longer than one scrape.
func (g *Generation) Growth() int64 {
	c := g.described()
	return c.bytes - c.streams*firstCellSize
}

// Footprint is Bytes plus the memory that it needs for each series.
func (g *Generation) Footprint() int64 { return g.described().footprint() }

// One page of series can address 4 GiB, and a late sample moves a pointer to each late chunk after it.
const crowdedPage, fullPage, crowdedLateChunks = 1 << 30, 3 << 30, 1 << 13

// IsCrowded reports whether a few series hold so much that the generation should be flushed, whatever its size.
func (g *Generation) IsCrowded() bool {
	c := g.described()
	return c.largestPage > crowdedPage || c.mostLate > crowdedLateChunks
}

// IsFull reports whether the generation must take no more samples.
func (g *Generation) IsFull() bool { return g.described().largestPage > fullPage }

// Days returns the first millisecond of each day that it has anything of, in order.
func (g *Generation) Days() []int64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Sorted(maps.Keys(g.days))
}

// has reports whether the generation has anything of a series. It needs the page's lock, unless it is frozen.
func (g *Generation) has(slot uint32) bool {
	p := g.pages.Page(slot / pageSize)
	if p == nil || p.streams == nil {
		return false
	}
	return p.streams[slot%pageSize].chunk != 0 || p.late[slot] != nil || p.exemplars[slot] != nil
}

// Slots returns the series that a frozen generation has anything of.
func (g *Generation) Slots() []uint32 {
	slots := make([]uint32, 0, g.described().streams)
	for slot := range g.pages.Len() * pageSize {
		if g.has(slot) {
			slots = append(slots, slot)
		}
	}
	return slots
}
