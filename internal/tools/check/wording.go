package check

import (
	"strings"

	"github.com/onset-metrics/onset/internal/format/yamlerror"
)

// reword puts an error in the user's terms, and names its setting if it does not. home may be nil.
func reword(culprit *node, message string, home yamlerror.Home) string {
	isDecoding := yamlerror.IsDecoding(message)
	message = yamlerror.Reword(message, home)
	isWrongKind := strings.HasPrefix(message, "expected ")
	if isDecoding && !isWrongKind {
		return message
	}
	for n := culprit; n != nil; n = n.parent {
		name := n.name()
		if name == "" {
			continue
		}
		if isWrongKind || !strings.Contains(message, name) {
			return name + ": " + message
		}
		break
	}
	return message
}

// rewordPlainly is reword for a file that holds none of Onset's settings.
func rewordPlainly(culprit *node, message string) string { return reword(culprit, message, nil) }
