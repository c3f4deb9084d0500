package block

import (
	"math"
	"runtime"
)

// What writing holds in memory, in bytes. A test measures the first two, and the others are rough.
const (
	seriesBytes = 20
	pairBytes   = 48
	// sharedTimesBytes is for a map's entry just after the map has grown.
	sharedTimesBytes = 60
	// metadataGrowth is how much more metadata takes in memory, in its reader and the writer, than compressed.
	metadataGrowth = 40
	workerBytes    = 2 << 20
)

// MergeMemory estimates the heap that merging some blocks needs, with no room for garbage. It reads a few
// pages of each. Their mappings are not counted, since the system can drop those.
func MergeMemory(blocks []*Block) int64 {
	var total Stats
	var entries, metadata, pairs, mostPairs float64
	for _, b := range blocks {
		total.Series += b.Series
		total.Samples += b.Samples
		total.Chunks += b.Chunks
		total.Bytes += b.Bytes
		entries += float64(b.sections[seriesSection].size)
		metadata += float64(b.sections[metadataSection].size)
		own := float64(b.sections[pairOrder].size/4*pairBytes + b.sections[pairsSection].size)
		pairs += own
		mostPairs = max(mostPairs, own)
	}
	// Pairs are taken to recur from block to block as often as series do.
	distinct := distinctShare(blocks)
	index := distinct*(seriesBytes*float64(total.Series)+entries/4) + max(distinct*pairs, mostPairs)
	times := sharedTimesBytes * min(total.Chunks, int64(sharedTimesLimit(total.Samples)))
	parity := total.Bytes / stripePages
	buffers := int64(outputBuffer + workerBytes*runtime.GOMAXPROCS(0))
	return int64(index+metadataGrowth*metadata) + times + parity + buffers
}

// distinctShare estimates the distinct series of some blocks, over the sum of their series. Those with the
// lowest hashes are a fair sample, and the same one in each block.
func distinctShare(blocks []*Block) float64 {
	const sampleSize = 1024
	most := int64(sampleSize)
	for _, b := range blocks {
		most = max(most, b.Series)
	}
	limit := uint32(math.MaxUint32 * sampleSize / most)
	distinct, sampled := map[uint32]bool{}, 0
	for _, b := range blocks {
		b.hashesUpTo(limit, func(hash uint32) {
			distinct[hash] = true
			sampled++
		})
	}
	if sampled == 0 {
		return 1
	}
	return float64(len(distinct)) / float64(sampled)
}

func (b *Block) hashesUpTo(limit uint32, each func(uint32)) {
	defer b.catchFault(panicOnFault())
	for rank := range int(b.Series) {
		hash, _ := b.hashed(rank)
		if hash > limit {
			return
		}
		each(hash)
	}
}
