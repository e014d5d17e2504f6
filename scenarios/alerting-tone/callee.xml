<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CAT: Alice is given Bob's tone in a dialog of its own, until he answers">
  <recv request="INVITE"/>
  <include step="ring"/>
  <pause milliseconds="300"/>
  <include step="answer"/>
  <recv request="ACK"/>
  <include step="released"/>
</scenario>
