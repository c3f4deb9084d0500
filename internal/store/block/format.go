// Package block reads and writes blocks: immutable files of the samples, exemplars, metadata and
// index of a stretch of time.
//
//	file:   "ONSETBK" version:1 lineage data section... tail parity paritySum:4 tail
//	data:   for each series, new columns of times, chunks with their summaries, exemplars, then its list of them
//	tail:   pageSum:4... footer
//	footer: minTime:8 maxTime:8 series:8 samples:8 chunks:7 version:1 sectionOffset:8... pagesSize:8 sum:4
//
// Series are numbered in order of their labels. Every page before the first tail has a CRC-32C there,
// checked when the page is first read. The footer's sum covers its tail.
//
// One page can be needed by every series, such as one with a shared column of times or a common label.
// So each stripe of pages has a page of parity, from which any one of them can be rebuilt. Version 1 has no
// lineage, and ends with the first tail. docs/formats.md gives the bytes of each part.
package block

import (
	"hash/crc32"
)

const (
	magic, magic1 = "ONSETBK\x02", "ONSETBK\x01"
	pageSize      = 8 << 10
	// stripePages is how many pages share a page of parity, which so costs 0.4%.
	stripePages = 256
)

// The sections, in the order of the file. One with Ends holds items of varying length, and is
// followed by the offset at which each ends: in four bytes, or in eight if the section needs them.
const (
	seriesSection = iota
	seriesEnds
	pairsSection
	pairsEnds
	postingsSection
	postingsEnds
	// pairOrder lists the pairs by name and value, in four bytes each.
	pairOrder
	// hashes lists the series by the high half of their labels' hash: series:4 hash:4.
	hashes
	metadataSection
	sectionCount
)

const (
	footerSize = 8*(5+sectionCount+1) + 4
	// The footer repeats the version, as the first page may be lost. Format 1 has a 0 there, the highest byte
	// of its count of chunks.
	footerVersionAt = 8*5 - 1
	version         = 2
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Stats describes a block.
type Stats struct {
	// MinTime and MaxTime bound its samples and exemplars, and are both included.
	MinTime, MaxTime        int64
	Series, Samples, Chunks int64
	Bytes                   int64
}

func (s *Stats) footerFields() []*int64 {
	return []*int64{&s.MinTime, &s.MaxTime, &s.Series, &s.Samples, &s.Chunks}
}

// span is a stretch of the file.
type span struct{ offset, size uint64 }
