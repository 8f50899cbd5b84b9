"""One module for each converter: it joins a control law to a gate program."""
