"""The place of `Design` that stored pickles name."""

from vlcbo.result import Design as Design
