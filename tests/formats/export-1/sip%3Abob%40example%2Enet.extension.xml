<?xml version="1.0" encoding="UTF-8"?>
<extension xmlns="urn:mmtel:profile:1" version="1">
  <operator-barring incoming="all"/>
  <completion/>
</extension>
