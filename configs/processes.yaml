version: 1
description: Read, compute and write in three processes of this machine. Fits any graph.
workers:                            # blocks not named, here the sinks, stay in the main process
  read:    {blocks: ["@sources"]}
  compute: {blocks: ["@steps"]}     # add `copies: 4` to share many channels over four processes
