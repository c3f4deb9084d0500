package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"slices"
	"strings"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
	"github.com/onset-metrics/onset/internal/store/disk"
)

// A follower's file has its position at both ends, so that damage to the state does not cost the backlog:
//
//	file: head state stateSum:4 head
//	head: "ONSETFL" 2 segment:4 offset:8 sum:4
//
// Format 1 has "ONSETFL" 1 segment:uvarint offset:uvarint state sum:4.
const (
	followerMagic, followerMagic1 = "ONSETFL\x02", "ONSETFL\x01"
	positionSize                  = len(followerMagic) + 4 + 8 + 4
	followerExtension             = ".position"
)

var (
	errPositionLost = errors.New("its saved position is damaged")
	errStateLost    = errors.New("its saved state is damaged")
	errPositionOld  = errors.New("its file is an old copy")
)

// savedPosition is what could be read of a follower's file.
type savedPosition struct {
	at    metric.Position
	state []byte
	// damage is why the state is lost. Unless it is errStateLost, the position is too.
	damage error
	// isWhole is false also if only one copy of the position is damaged, which costs nothing.
	isWhole bool
}

func (p savedPosition) hasPosition() bool {
	return p.damage == nil || errors.Is(p.damage, errStateLost)
}

func appendSum(data []byte) []byte {
	return binary.LittleEndian.AppendUint32(data, crc32.Checksum(data, castagnoli))
}

// cutSum returns what appendSum was given, if the checksum is right.
func cutSum(data []byte) ([]byte, bool) {
	end := len(data) - 4
	if end < 0 || crc32.Checksum(data[:end], castagnoli) != binary.LittleEndian.Uint32(data[end:]) {
		return nil, false
	}
	return data[:end], true
}

func encodePosition(at metric.Position, state []byte) []byte {
	head := binary.LittleEndian.AppendUint32([]byte(followerMagic), at.Segment)
	head = appendSum(binary.LittleEndian.AppendUint64(head, uint64(at.Offset)))
	sum := binary.LittleEndian.AppendUint32(nil, crc32.Checksum(state, castagnoli))
	return slices.Concat(head, state, sum, head)
}

func decodePosition(data []byte) savedPosition {
	if content, ok := cutSum(data); ok && bytes.HasPrefix(content, []byte(followerMagic1)) {
		r := codec.NewReader(content[len(followerMagic1):])
		at := metric.Position{Segment: uint32(r.Uvarint()), Offset: int64(r.Uvarint())}
		return savedPosition{at: at, state: r.Take(r.Len()), isWhole: true}
	}
	if len(data) < positionSize {
		return savedPosition{damage: errPositionLost}
	}
	first, last := data[:positionSize], data[len(data)-positionSize:]
	at, ok := decodePositionHead(first)
	if !ok {
		at, ok = decodePositionHead(last)
	}
	if !ok {
		return savedPosition{damage: errPositionLost}
	}
	state, ok := cutSum(data[positionSize:max(positionSize, len(data)-positionSize)])
	if !ok {
		return savedPosition{at: at, damage: errStateLost}
	}
	return savedPosition{at: at, state: state, isWhole: bytes.Equal(first, last)}
}

func decodePositionHead(head []byte) (metric.Position, bool) {
	content, _ := cutSum(head)
	fields, ok := bytes.CutPrefix(content, []byte(followerMagic))
	if !ok {
		return metric.Position{}, false
	}
	return metric.Position{Segment: binary.LittleEndian.Uint32(fields), Offset: int64(binary.LittleEndian.Uint64(fields[4:]))}, true
}

// readPosition reads a follower's file, which the manifest has seen at a position or later.
func readPosition(fsys disk.FS, path string, atLeast positionEntry) (savedPosition, error) {
	data, err := disk.ReadFile(fsys, path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return savedPosition{damage: errMissing}, nil
	case disk.IsUnreadable(err):
		return savedPosition{damage: err}, nil
	case err != nil:
		return savedPosition{}, err
	}
	saved := decodePosition(data)
	if saved.hasPosition() && saved.at.Compare(metric.Position(atLeast)) < 0 {
		return savedPosition{damage: errPositionOld}, nil
	}
	return saved, nil
}

// followerNames returns, in order, the followers that have a file and those that should have one.
func followerNames(fs disk.FS, dir string, m *manifest) ([]string, error) {
	entries, err := disk.ListIfThere(fs, dir)
	var names []string
	for _, e := range entries {
		if name, ok := strings.CutSuffix(e.Name, followerExtension); ok {
			names = append(names, name)
		}
	}
	for name := range m.Followers {
		names = append(names, name)
	}
	slices.Sort(names)
	return slices.Compact(names), err
}
