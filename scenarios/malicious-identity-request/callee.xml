<?xml version="1.0" encoding="UTF-8"?>
<scenario name="MCID: a gateway is asked who is calling Bob">
  <recv request="INVITE"/>
  <include step="answer"/>
  <recv request="ACK"/>
  <include step="released"/>
</scenario>
