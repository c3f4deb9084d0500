package check

import "strings"

// viewSettingIn returns the setting of a view that a message names, or nil. Trials cannot find it
// where two views conflict, since taking out either one cures that.
func (c *configChecker) viewSettingIn(message string) *node {
	views := c.root.nearest([]string{"onset", "views"})
	for _, view := range views.visible() {
		if rest, found := strings.CutPrefix(message, "onset.views."+view.name()+"."); found {
			if key, _, _ := strings.Cut(rest, ": "); !strings.Contains(key, ".") {
				return view.nearest([]string{key})
			}
		}
	}
	return nil
}

// dropView takes out the whole view of a faulty setting without which it would have a second error.
func dropView(culprit *node) bool {
	view := culprit.parent
	if name := culprit.name(); name != "match" && name != "output" || view.parent == nil || view.parent.name() != "views" {
		return false
	}
	view.hidden = true
	return true
}
