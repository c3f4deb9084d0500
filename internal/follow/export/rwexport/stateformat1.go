package rwexport

import (
	"bytes"
	"encoding/gob"
	"fmt"

	"github.com/onset-metrics/onset/internal/follow/export/temporality"
	"github.com/onset-metrics/onset/internal/format/savedstate"
)

// v1State is the gob that format 1 has for a destination.
// Gob matches fields by name, so the names in this file must never change. Nothing writes these types.
type v1State struct {
	Sums   []byte
	Clock  int64
	Marked map[uint64]int64
}

func upgradeState(format1 []byte) ([]byte, error) {
	var old v1State
	if err := gob.NewDecoder(bytes.NewReader(format1)).Decode(&old); err != nil {
		return nil, fmt.Errorf("reading the saved state: %w", err)
	}
	sums, err := temporality.UpgradeState(old.Sums)
	if err != nil {
		return nil, err
	}
	saved := savedState{sums: sums, clock: old.Clock, marked: old.Marked}
	return savedstate.Marshal(saved.describe), nil
}
