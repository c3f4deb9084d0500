package block

import "time"

// A query decodes the chunks in which its windows open or close, so these sizes trade its time against disk.
const (
	// Histograms cost more to decode than floats.
	floatChunkSamples     = 2048
	histogramChunkSamples = 256

	// longChunk is about the time of a full chunk at 15 s. Slower series are cut at that length too, so that
	// daily steps decode a third of a day whatever the interval.
	longChunk = int64(9 * time.Hour / time.Millisecond)
	// A chunk costs some 50 bytes besides its values. So none is cut by time into pieces smaller than this,
	// which spares the many series that hardly change.
	smallChunkBytes   = 256
	smallChunkSamples = 128
)

func chunkLimit(hasHistograms bool) int {
	if hasHistograms {
		return histogramChunkSamples
	}
	return floatChunkSamples
}

// chunkSize is the size of some samples of one series.
type chunkSize struct {
	samples, bytes int
	// duration is the time from the first to the last.
	duration int64
}

// piecesByTime is how many chunks their duration calls for, as far as they are large enough.
func (s chunkSize) piecesByTime() int {
	return min(int(s.duration/longChunk)+1, s.bytes/smallChunkBytes, s.samples/smallChunkSamples)
}

// fullness is their share of a chunk that gains nothing by being joined to others.
func (s chunkSize) fullness(hasHistograms bool) float64 {
	byTime := min(float64(s.duration)/float64(longChunk), float64(s.bytes)/smallChunkBytes, float64(s.samples)/smallChunkSamples)
	return max(float64(s.samples)/float64(chunkLimit(hasHistograms)), byTime)
}
