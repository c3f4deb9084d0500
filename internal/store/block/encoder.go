package block

import (
	"math"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// Encoder turns series into bytes in memory, which is the costly part of writing them and needs nothing
// of the other series. For each, make any number of calls to Samples and Exemplars, and then end it.
// It serves one goroutine.
type Encoder struct {
	coder codec.Coder
	// data holds each series' chunks and then its exemplars, as they will stand in the file. The columns of
	// times are apart, since the file may have them already.
	data, times []byte
	chunks      []encodedChunk
	labels      []labels.Label
	series      []encodedSeries

	// These are of the series that has not ended yet.
	exemplars        []byte
	begun            bool
	minTime, maxTime int64
}

type encodedChunk struct {
	minTime int64
	samples int
	size    uint64
	// times is a stretch of the encoder's times.
	times  span
	digest timesDigest
}

type encodedSeries struct {
	end              encoderMark
	minTime, maxTime int64
	exemplarsSize    uint64
	metadata         *metric.Metadata
	interned         bool
}

// encoderMark is the lengths of an encoder's lists at some moment.
type encoderMark struct{ data, chunks, labels int }

// Samples adds samples to the current series, after those that it has.
func (e *Encoder) Samples(run *metric.Run) {
	if run.Len() == 0 {
		return
	}
	limit := chunkLimit(len(run.Histograms) > 0)
	pieces := (run.Len() + limit - 1) / limit
	dataAt, timesAt, chunksAt := len(e.data), len(e.times), len(e.chunks)
	e.appendChunks(run, pieces)

	// Only encoding shows whether the samples are worth more chunks.
	size := chunkSize{samples: run.Len(), bytes: len(e.data) - dataAt, duration: run.Times[run.Len()-1] - run.Times[0]}
	if size.piecesByTime() > pieces {
		e.data, e.times, e.chunks = e.data[:dataAt], e.times[:timesAt], e.chunks[:chunksAt]
		e.appendChunks(run, size.piecesByTime())
	}
}

// appendChunks cuts a run into pieces of equal length.
func (e *Encoder) appendChunks(run *metric.Run, pieces int) {
	for i := range pieces {
		piece := run.Slice(i*run.Len()/pieces, (i+1)*run.Len()/pieces)
		timesAt, dataAt := len(e.times), len(e.data)
		times := codec.TimesOf(piece.Times)
		e.times = e.coder.AppendTimes(e.times, times, piece.Times)
		e.data = e.coder.AppendChunk(e.data, times, &piece)
		e.endChunk(times, timesAt, dataAt)
	}
}

// endChunk lists the chunk whose times and data were appended from the given offsets on.
func (e *Encoder) endChunk(times codec.Times, timesAt, dataAt int) {
	column := e.times[timesAt:]
	e.chunks = append(e.chunks, encodedChunk{
		minTime: times.MinTime, samples: times.Samples, size: uint64(len(e.data) - dataAt),
		times: span{offset: uint64(timesAt), size: uint64(len(column))}, digest: digestOf(column),
	})
	e.cover(times.MinTime, times.MaxTime)
}

// Exemplars adds exemplars to the current series.
func (e *Encoder) Exemplars(exemplars []exemplar.Exemplar) {
	for i := range exemplars {
		e.exemplars = codec.AppendExemplar(e.exemplars, &exemplars[i])
		e.cover(exemplars[i].Ts, exemplars[i].Ts)
	}
}

func (e *Encoder) cover(mint, maxt int64) {
	if !e.begun {
		e.begun, e.minTime, e.maxTime = true, math.MaxInt64, math.MinInt64
	}
	e.minTime = min(e.minTime, mint)
	e.maxTime = max(e.maxTime, maxt)
}

// EndSeries names the current series. One with no data is left out. The metadata may be nil. Neither it
// nor the labels may change until the series is written.
func (e *Encoder) EndSeries(ls labels.Labels, metadata *metric.Metadata) {
	if e.begun {
		ls.Range(func(l labels.Label) { e.labels = append(e.labels, l) })
		e.end(metadata, false)
	}
}

// EndInternedSeries is EndSeries for labels whose strings the caller keeps in memory anyway, as the head's
// index does. The writer then shares them, where it would otherwise copy them. The slice can be reused.
func (e *Encoder) EndInternedSeries(ls []labels.Label, metadata *metric.Metadata) {
	if e.begun {
		e.labels = append(e.labels, ls...)
		e.end(metadata, true)
	}
}

func (e *Encoder) end(metadata *metric.Metadata, interned bool) {
	exemplarsAt := len(e.data)
	e.data = appendPacked(e.data, e.exemplars)
	e.series = append(e.series, encodedSeries{
		end:     encoderMark{data: len(e.data), chunks: len(e.chunks), labels: len(e.labels)},
		minTime: e.minTime, maxTime: e.maxTime, exemplarsSize: uint64(len(e.data) - exemplarsAt),
		metadata: metadata, interned: interned,
	})
	e.exemplars, e.begun = e.exemplars[:0], false
}

// size is about the memory that the encoded series take.
func (e *Encoder) size() int {
	const chunkSize, labelSize = 56, 32
	return len(e.data) + len(e.times) + chunkSize*len(e.chunks) + labelSize*len(e.labels)
}

func (e *Encoder) reset() {
	e.data, e.times, e.chunks = e.data[:0], e.times[:0], e.chunks[:0]
	e.labels, e.series = e.labels[:0], e.series[:0]
}
