<?xml version="1.0" encoding="UTF-8"?>
<!-- From an ERPUploadMessage to a time ticket (PPCC2PRETTICKET): a quantity, a duration, or the final confirmation. -->
<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output encoding="UTF-8"/>

  <!-- The settings under [destination.sap]. -->
  <xsl:param name="client"/>
  <xsl:param name="idoc_type"/>
  <xsl:param name="message_type"/>
  <xsl:param name="sender_port"/>
  <xsl:param name="sender_type"/>
  <xsl:param name="sender_number"/>
  <xsl:param name="receiver_port"/>
  <xsl:param name="receiver_type"/>
  <xsl:param name="receiver_number"/>
  <!-- 16 digits that follow from the MessageIdentifier. -->
  <xsl:param name="document_number"/>

  <!-- Units of ISO (UN/ECE Recommendation 20) for which SAP has another code of its own: PCE is ST, KGM is KG. -->
  <xsl:variable name="iso_units" select="concat(' PCE C62 H87 NAR NMB DZN KGM GRM MGM TNE LBR ONZ MTR CMT DMT MMT KMT',
                                                ' INH FOT YRD MTK CMK MMK FTK MTQ CMQ DMQ MMQ LTR MLT CLT HLT GLL HUR',
                                                ' AMH WHR RO BX CT PK PF BG BO ')"/>

  <xsl:template match="/">
    <xsl:apply-templates select="*/OperationMessage[OperationQuantity or OperationDuration or OperationPhase = 'COMPLETED']"/>
  </xsl:template>

  <xsl:template match="OperationMessage">
    <xsl:variable name="context" select="OperationIdentification/ERPContext"/>
    <xsl:element name="{$idoc_type}">
      <IDOC BEGIN="1">
        <EDI_DC40 SEGMENT="1">
          <TABNAM>EDI_DC40</TABNAM>
          <MANDT><xsl:value-of select="$client"/><xsl:if test="not($client)"><xsl:value-of select="$context/Identifier1"/></xsl:if></MANDT>
          <DOCNUM><xsl:value-of select="$document_number"/></DOCNUM>
          <DIRECT>2</DIRECT>
          <IDOCTYP><xsl:value-of select="$idoc_type"/></IDOCTYP>
          <MESTYP><xsl:value-of select="$message_type"/></MESTYP>
          <SNDPOR><xsl:value-of select="$sender_port"/></SNDPOR>
          <SNDPRT><xsl:value-of select="$sender_type"/></SNDPRT>
          <SNDPRN><xsl:value-of select="$sender_number"/></SNDPRN>
          <RCVPOR><xsl:value-of select="$receiver_port"/></RCVPOR>
          <RCVPRT><xsl:value-of select="$receiver_type"/></RCVPRT>
          <RCVPRN><xsl:value-of select="$receiver_number"/></RCVPRN>
          <ARCKEY><xsl:value-of select="../MessageIdentifier"/></ARCKEY>
          <xsl:if test="../SerialNumber"><SERIAL><xsl:value-of select="../SerialNumber"/></SERIAL></xsl:if>
        </EDI_DC40>
        <E1PPCC2PRETTICKET SEGMENT="1">
          <E1BP_PP_TIMETICKET SEGMENT="1">
            <xsl:if test="../ConfirmationNumber != ''">
              <CONF_NO><xsl:apply-templates select="../ConfirmationNumber" mode="padded"><xsl:with-param name="width" select="10"/></xsl:apply-templates></CONF_NO>
            </xsl:if>
            <ORDERID><xsl:apply-templates select="OperationIdentification/OrderNumber" mode="padded"><xsl:with-param name="width" select="12"/></xsl:apply-templates></ORDERID>
            <xsl:if test="OperationIdentification/OperationSequence">
              <SEQUENCE><xsl:apply-templates select="OperationIdentification/OperationSequence" mode="padded"><xsl:with-param name="width" select="6"/></xsl:apply-templates></SEQUENCE>
            </xsl:if>
            <OPERATION><xsl:apply-templates select="OperationIdentification/OperationNumber" mode="padded"><xsl:with-param name="width" select="4"/></xsl:apply-templates></OPERATION>
            <FIN_CONF><xsl:if test="OperationPhase">X</xsl:if></FIN_CONF>
            <POSTG_DATE><xsl:value-of select="translate(substring(../ActionTimestamp, 1, 10), '-', '')"/></POSTG_DATE>
            <xsl:for-each select="OperationQuantity/RelativeQuantity/ERPQualityDetail"><DEV_REASON><xsl:value-of select="."/></DEV_REASON></xsl:for-each>
            <!-- A correction names the ARCKEY of the ticket that it corrects. -->
            <xsl:for-each select="../CorrectedMessageIdentifier"><CONF_TEXT><xsl:value-of select="."/></CONF_TEXT></xsl:for-each>
            <PLANT><xsl:value-of select="$context/Identifier3"/></PLANT>
            <WORK_CNTR><xsl:value-of select="WorkplaceIdentification/ERPWorkplaceNumber"/></WORK_CNTR>
            <xsl:apply-templates select="OperationQuantity/RelativeQuantity | OperationDuration"/>
            <xsl:for-each select="PersonnelIdentification/PersonnelNumber[not(translate(., '0123456789', ''))]">
              <PERS_NO><xsl:apply-templates select="." mode="padded"><xsl:with-param name="width" select="8"/></xsl:apply-templates></PERS_NO>
            </xsl:for-each>
          </E1BP_PP_TIMETICKET>
        </E1PPCC2PRETTICKET>
      </IDOC>
    </xsl:element>
  </xsl:template>

  <!-- The qualities have the names of SAP's fields: YIELD, SCRAP and REWORK. -->
  <xsl:template match="RelativeQuantity">
    <xsl:choose>
      <xsl:when test="Unit != '' and contains($iso_units, concat(' ', Unit, ' '))">
        <CONF_QUAN_UNIT_ISO><xsl:value-of select="Unit"/></CONF_QUAN_UNIT_ISO>
      </xsl:when>
      <xsl:otherwise><CONF_QUAN_UNIT><xsl:value-of select="Unit"/></CONF_QUAN_UNIT></xsl:otherwise>
    </xsl:choose>
    <xsl:element name="{Quality}"><xsl:value-of select="Quantity"/></xsl:element>
  </xsl:template>

  <!-- Activities as in SAP's usual key for production: setup, machine, labour. -->
  <xsl:template match="OperationDuration">
    <xsl:variable name="activity" select="1 + (ActivityType != 'MACHINE_SETUP') + starts-with(ActivityType, 'PERSONNEL')"/>
    <xsl:variable name="time" select="ActivityRelativeDuration"/>
    <xsl:variable name="minutes" select="substring-before(substring-after($time, 'T'), 'H') * 60
                                         + substring-before(substring-after($time, 'H'), 'M')
                                         + substring-before(substring-after($time, 'M'), 'S') div 60"/>
    <xsl:element name="CONF_ACTI_UNIT{$activity}">MIN</xsl:element>
    <xsl:element name="CONF_ACTIVITY{$activity}"><xsl:value-of select="format-number($minutes, '0.###')"/></xsl:element>
  </xsl:template>

  <!-- SAP pads only what consists of digits. -->
  <xsl:template match="*" mode="padded">
    <xsl:param name="width"/>
    <xsl:if test="not(translate(., '0123456789', ''))"><xsl:value-of select="substring('000000000000', 1, $width - string-length())"/></xsl:if>
    <xsl:value-of select="."/>
  </xsl:template>
</xsl:stylesheet>
