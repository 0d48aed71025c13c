from vlcbo.result import Design as Design
