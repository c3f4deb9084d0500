// Package gunzip is the fast path for unzipping a page: it takes a whole gzip member (RFC 1952, RFC 1951)
// and writes straight into the result, which a streaming reader cannot do.
//
// It gives no errors. Whatever it does not take, damaged or only unusual, is left to a general reader.
package gunzip

import (
	"encoding/binary"
	"hash/crc32"
	"sync"
)

const (
	plainHeader = "\x1f\x8b\x08\x00"
	headerSize  = 10
	trailerSize = 8

	// Slack is how many bytes after the result may be written over.
	Slack = 32
)

// Size returns the size that a member with a header of no options claims to unzip to.
func Size(member []byte) (size int, ok bool) {
	if len(member) < headerSize+trailerSize || string(member[:len(plainHeader)]) != plainHeader {
		return 0, false
	}
	return int(binary.LittleEndian.Uint32(member[len(member)-4:])), true
}

var inflaters = sync.Pool{New: func() any { return new(inflater) }}

// Into unzips a member into room, whose length is Size plus Slack. It reports whether the size and the
// checksum came out right.
func Into(room, member []byte) bool {
	f := inflaters.Get().(*inflater)
	f.input, f.position, f.output, f.written = member[headerSize:], 0, room, 0
	ok, trailer := f.blocks(), len(member)-trailerSize
	ok = ok && f.written == len(room)-Slack && headerSize+int(f.position+7)/8 == trailer
	f.input, f.output = nil, nil
	inflaters.Put(f)
	return ok && crc32.ChecksumIEEE(room[:len(room)-Slack]) == binary.LittleEndian.Uint32(member[trailer:])
}
