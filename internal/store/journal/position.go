package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io/fs"
	"slices"
	"strings"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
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
	FollowerExtension             = ".position"
)

var (
	errPositionLost = errors.New("its saved position is damaged")
	errStateLost    = errors.New("its saved state is damaged")
	errPositionOld  = errors.New("its file is an old copy")
)

// SavedPosition is what could be read of a follower's file.
type SavedPosition struct {
	at    metric.Position
	state []byte
	// Damage is why the state is lost. Unless it is errStateLost, the position is too.
	Damage error
	// IsWhole is false also if only one copy of the position is damaged, which costs nothing.
	IsWhole bool
}

func (p SavedPosition) hasPosition() bool {
	return p.Damage == nil || errors.Is(p.Damage, errStateLost)
}

func encodePosition(at metric.Position, state []byte) []byte {
	head := binary.LittleEndian.AppendUint32([]byte(followerMagic), at.Segment)
	head = catalog.AppendSum(binary.LittleEndian.AppendUint64(head, uint64(at.Offset)))
	return slices.Concat(head, catalog.AppendSum(slices.Clip(state)), head)
}

func decodePosition(data []byte) SavedPosition {
	if content, ok := catalog.CutSum(data); ok && bytes.HasPrefix(content, []byte(followerMagic1)) {
		r := codec.NewReader(content[len(followerMagic1):])
		at := metric.Position{Segment: uint32(r.Uvarint()), Offset: int64(r.Uvarint())}
		return SavedPosition{at: at, state: r.Take(r.Len()), IsWhole: true}
	}
	if len(data) < positionSize {
		return SavedPosition{Damage: errPositionLost}
	}
	first, last := data[:positionSize], data[len(data)-positionSize:]
	at, ok := decodePositionHead(first)
	if !ok {
		at, ok = decodePositionHead(last)
	}
	if !ok {
		return SavedPosition{Damage: errPositionLost}
	}
	state, ok := catalog.CutSum(data[positionSize:max(positionSize, len(data)-positionSize)])
	if !ok {
		return SavedPosition{at: at, Damage: errStateLost}
	}
	return SavedPosition{at: at, state: state, IsWhole: bytes.Equal(first, last)}
}

func decodePositionHead(head []byte) (metric.Position, bool) {
	content, _ := catalog.CutSum(head)
	fields, ok := bytes.CutPrefix(content, []byte(followerMagic))
	if !ok {
		return metric.Position{}, false
	}
	return metric.Position{Segment: binary.LittleEndian.Uint32(fields), Offset: int64(binary.LittleEndian.Uint64(fields[4:]))}, true
}

// ReadPosition reads a follower's file, which the manifest has seen at a position or later.
func ReadPosition(fsys disk.FS, path string, atLeast catalog.PositionEntry) (SavedPosition, error) {
	data, err := disk.ReadFile(fsys, path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return SavedPosition{Damage: catalog.ErrMissing}, nil
	case disk.IsUnreadable(err):
		return SavedPosition{Damage: err}, nil
	case err != nil:
		return SavedPosition{}, err
	}
	saved := decodePosition(data)
	if saved.hasPosition() && saved.at.Compare(metric.Position(atLeast)) < 0 {
		return SavedPosition{Damage: errPositionOld}, nil
	}
	return saved, nil
}

// FollowerNames returns, in order, the followers that have a file and those that should have one.
func FollowerNames(fs disk.FS, dir string, m *catalog.Manifest) ([]string, error) {
	entries, err := disk.ListIfThere(fs, dir)
	var names []string
	for _, e := range entries {
		if name, ok := strings.CutSuffix(e.Name, FollowerExtension); ok {
			names = append(names, name)
		}
	}
	for name := range m.Followers {
		names = append(names, name)
	}
	slices.Sort(names)
	return slices.Compact(names), err
}
