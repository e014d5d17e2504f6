<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CUG: Alice's call names no group, so it is one of her preferential group">
  <include step="invite">
    P-Served-User: <sip:+12025550101@[domain]>;sescase=orig;regstate=reg
  </include>
  <recv response="200" rrs="true"/>
  <include step="acknowledge"/>
  <include step="hang-up"/>
</scenario>
