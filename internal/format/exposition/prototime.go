package exposition

import "github.com/onset-metrics/onset/internal/format/protobuf"

// readTimestamp reads the current field as a google.protobuf.Timestamp.
func readTimestamp(f *protobuf.Fields) (milliseconds int64, nanosecondsOver int32) {
	seconds, rest := protobuf.LeadingVarint(f.Bytes, 1<<3|protobuf.Varint)
	nanoseconds, rest := protobuf.LeadingVarint(rest, 2<<3|protobuf.Varint)
	if len(rest) > 0 {
		inner := protobuf.Fields{Rest: rest}
		for inner.Next() {
			switch inner.Tag() {
			case 1<<3 | protobuf.Varint:
				seconds = inner.Number
			case 2<<3 | protobuf.Varint:
				nanoseconds = inner.Number
			}
		}
		f.StopOn(inner.Err)
	}
	return int64(seconds)*1000 + int64(int32(nanoseconds)/1e6), int32(nanoseconds) % 1e6
}

// readStart reads the current field as a start. Go's zero time, long before 1970, is none.
func readStart(f *protobuf.Fields) int64 {
	milliseconds, _ := readTimestamp(f)
	return max(milliseconds, 0)
}

// readStartBefore is readStart that keeps a start apart from a time less than a millisecond after it.
func readStartBefore(f *protobuf.Fields, at stamp, timeOver int32) int64 {
	start, over := readTimestamp(f)
	if at.timed && start == at.time && over < timeOver {
		start--
	}
	return max(start, 0)
}
